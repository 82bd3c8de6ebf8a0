// What must hold whatever the network does. It is judged from the wire and the host, not from the client's insides.
import { headerOf, MINUTE, SECOND } from '../support/virtual/world.js';

import { FURTHER_IDENTITY } from './faults.js';

const PACING_WINDOW = 5 * MINUTE;
/** Each P-CSCF once, two immediate returns, three short Retry-Afters and a back-off series. */
const ATTEMPTS_PER_WINDOW = 12;
const LIMITS = { saSets: 4, ports: 8, backends: 2, connections: 8, timers: 60 };

export class Violation extends Error {
  constructor(invariant, detail) {
    super(`${invariant}: ${detail}`);
  }
}

export function watchInvariants({ time, wire, ue, client }, { timerF, transitions, mechanism, flows, withCalls }) {
  // Each INVITE holds a timer at either end for 32 s after its answer.
  const limits = withCalls ? { ...LIMITS, timers: 300 } : LIMITS;
  let violation;
  const violate = (invariant, detail) => {
    violation ??= new Violation(invariant, detail);
  };
  const hostChanges = [];
  const attempts = [];
  const barredUntil = new Map();
  const branches = new Set();
  /** By reg-id. */
  const inFlight = new Map();
  let registeredUntil = 0;
  let announced = 'idle';

  function checkProtection({ text }) {
    const isAnswer = /response="\w/.test(text) && !text.includes('auts=');
    if (!text.startsWith('REGISTER') || isAnswer || /^(Security-Verify|P-Access-Network-Info):/m.test(text)) {
      violate('clear-text', text.slice(0, text.indexOf('\r')));
    }
  }

  function checkOneAtATime({ text, from, to, transport }) {
    const branch = /branch=([\w-]+)/.exec(text)[1];
    const flow = /reg-id=(\d)/.exec(text)?.[1] ?? [...inFlight].find(([, { callId }]) => text.includes(callId))?.[0];
    const outstanding = inFlight.get(flow);
    if (branch === outstanding?.branch && !outstanding.isAnswered) return false;
    if (branches.has(branch)) violate('overlap', 'an earlier REGISTER was retransmitted after its end');
    if (outstanding?.isOpen()) violate('overlap', 'a REGISTER was sent while another awaited its answer');
    const port = ue.ports.get(`${from.address}:${from.port}`);
    const connection = [...ue.connections].find((open) => open.port === port && open.remote.port === to.port);
    // Timer F starts before the connection is made, or given up for UDP.
    const startedAt = port.connectStartedAt > time.now - timerF ? port.connectStartedAt : time.now;
    const errors = port.errors;
    const isAlive = () => port.isOpen && port.errors === errors && (transport === 'udp' || connection.isOpen);
    const isOpen = () => !sent.isAnswered && isAlive() && time.now < startedAt + timerF - 1;
    const isAside = headerOf(text, 'To').includes(FURTHER_IDENTITY) || !headerOf(text, 'Contact');
    const sent = { branch, callId: headerOf(text, 'Call-ID'), sentAt: time.now, isOpen, isAside };
    inFlight.set(flow, sent);
    branches.add(branch);
    return true;
  }

  function checkPacing({ text, to }) {
    const isLeaving = headerOf(text, 'Expires') === '0';
    if (!isLeaving && time.now < barredUntil.get(to.address))
      violate('pacing', `Retry-After of ${to.address} was ignored`);
    if (headerOf(text, 'CSeq') !== '1 REGISTER') return;
    attempts.push(time.now);
    const recent = (times) => times.filter((at) => at > time.now - PACING_WINDOW).length;
    if (recent(attempts) > flows * (ATTEMPTS_PER_WINDOW + 3 * recent(hostChanges))) {
      violate('pacing', `${recent(attempts)} initial registrations in five minutes`);
    }
  }

  wire.taps.add((message) => {
    if (message.host !== 'ue') return;
    if (!message.protected && mechanism !== 'digest') checkProtection(message);
    if (message.text.startsWith('REGISTER') && checkOneAtATime(message)) checkPacing(message);
  });

  client.on('sip', ({ direction, head, remote }) => {
    const outstanding = [...inFlight.values()].find(
      ({ branch, isAnswered }) => !isAnswered && head.includes(`branch=${branch}`),
    );
    if (direction === 'sent' || !/^SIP\/2.0 [2-6]/.test(head) || !outstanding) return;
    const { sentAt } = outstanding;
    const wasOpen = outstanding.isOpen();
    outstanding.isAnswered = true;
    const expiries = [...head.matchAll(/;expires=(\d+)/g)].map(([, seconds]) => sentAt + seconds * SECOND);
    registeredUntil = Math.max(registeredUntil, ...expiries);
    const retryAfter = headerOf(head, 'Retry-After');
    if (retryAfter && wasOpen && (head.startsWith('SIP/2.0 503') || !outstanding.isAside))
      barredUntil.set(remote.replace(/^\[|]?:\d+$/g, ''), time.now + retryAfter * SECOND);
  });

  client.on('state', ({ state, previous }) => {
    if (previous !== announced) violate('state', `the change from ${announced} to ${previous} was not announced`);
    announced = state;
    // The diagram is that of one flow.
    if (flows === 1) transitions.add(`${previous} --> ${state}`);
  });

  time.afterStep = () => {
    if (violation) throw violation;
    if (time.now < ue.asleepUntil) return;
    const { state } = client;
    if (state !== announced) violate('state', `it is ${state}, but ${announced} was announced`);
    if (state === 'registered' && time.now > registeredUntil)
      violate('state', 'a lapsed registration is reported as live');
    if (state === 'registered' && mechanism === 'aka-ipsec' && ue.saSets.size === 0)
      violate('state', 'it is registered without SAs');
    for (const [kind, limit] of Object.entries(limits)) {
      if ((ue[kind].size ?? ue[kind]) > limit * flows) violate('leak', `more than ${limit} ${kind} are held`);
    }
  };

  return {
    /** The host or the application did something that rightly causes a registration at once. */
    noteHostChange: () => hostChanges.push(time.now),
    /** An explicit register() is not the automatic retry that Retry-After forbids. */
    noteExplicitStart() {
      hostChanges.push(time.now);
      barredUntil.clear();
    },
  };
}

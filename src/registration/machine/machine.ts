// The registration state machine. It does no I/O: docs/registration.md has its diagram.
import { ImsError } from '../../base/errors.js';
import { comeToRest, deregister, stepDeregistering } from './deregistering.js';
import { advance, beginExchange, isExchangeEvent } from './exchange.js';
import { mark } from './pcscf-choice.js';
import { connect, failAttempt, onDiscovered, simAbsentError } from './recovery.js';
import { becomeRegistered, registeredDeadline, stepRegistered, want } from './registered.js';
import { type Surroundings, Turn } from './turn.js';
import type { Event, Machine, Memory, Registering, Rules, State } from './types.js';

function freshMemory({ expires }: Pick<Rules, 'expires'>, goal: Memory['goal']): Memory {
  return {
    goal,
    expires,
    pcscfs: [],
    marks: {},
    mechanism: 0,
    failures: 0,
    retryAfters: 0,
    earlyLosses: 0,
    furtherIdentities: [],
    simPresent: true,
    outdated: false,
  };
}

export function idleMachine(rules: Pick<Rules, 'expires'>): Machine {
  return { state: { name: 'idle' }, memory: freshMemory(rules, 'stop') };
}

/** When the machine next needs a tick. */
export function deadlineOf({ state, memory }: Machine, rules: Rules): number | undefined {
  if (state.name === 'registered') return registeredDeadline(state, memory, rules);
  return 'until' in state ? state.until : undefined;
}

export function step(machine: Machine, event: Event, surroundings: Surroundings): Turn {
  const turn = new Turn(machine, surroundings);
  const { state } = machine;
  if (event.type === 'job' && state.name !== 'registered') {
    turn.settle(event.job, new ImsError('invalid-state', `The client is ${state.name}, not registered`));
  }
  if (state.name === 'closed') return turn;
  takeNote(turn, event);
  switch (state.name) {
    case 'idle':
      if (event.type === 'start') connect(turn, 'requested');
      if (event.type === 'close') comeToRest(turn);
      break;
    case 'connecting':
      stepConnecting(turn, event);
      break;
    case 'registering':
      stepRegistering(turn, state, event);
      break;
    case 'registered':
      stepRegistered(turn, state, event);
      break;
    case 'deregistering':
      stepDeregistering(turn, state, event);
      break;
    case 'waiting':
    case 'suspended':
      stepPaused(turn, state, event);
      break;
  }
  return turn;
}

/** What an event means in every state. */
function takeNote(turn: Turn, event: Event): void {
  const { goal } = turn.memory;
  if (event.type === 'start' && goal === 'stop') {
    // A de-registration that is still under way goes on with its P-CSCF.
    const pcscf = turn.state.name === 'deregistering' ? turn.memory.pcscf : undefined;
    const marks = event.isAutomatic ? turn.memory.marks : {};
    turn.memory = { ...freshMemory(turn.rules, event.persistent ? 'stay-registered' : 'register-once'), pcscf, marks };
  } else if (event.type === 'start' && event.persistent && goal === 'register-once') {
    turn.remember({ goal: 'stay-registered' });
  } else if ((event.type === 'stop' || event.type === 'close') && goal !== 'close') turn.remember({ goal: event.type });
  else if (event.type === 'sim') turn.remember({ simPresent: event.present });
  else if (event.type === 'identity') want(turn, event.identity, event.isWanted);
  else if (event.type === 'changed') turn.remember({ outdated: true });
}

function register(turn: Turn, identity: string): Registering {
  turn.remember({ outdated: false });
  return { name: 'registering', identity, exchange: beginExchange(turn, { kind: 'register', identity }) };
}

function stepConnecting(turn: Turn, event: Event): void {
  if (event.type === 'discovered') onDiscovered(turn, event.pcscfs);
  else if (event.type === 'connected') turn.go(register(turn, event.identity), 'connected');
  else if (event.type === 'failed') failAttempt(turn, event.error);
  else interrupt(turn, event);
}

function stepRegistering(turn: Turn, state: Registering, event: Event): void {
  if (isExchangeEvent(event)) {
    const { job } = state.exchange;
    const progress = advance(turn, state.exchange, event);
    if ('next' in progress) turn.state = { ...state, exchange: progress.next };
    else if ('failed' in progress) failAttempt(turn, progress.failed);
    else if (job.kind === 'register' && job.identity === state.identity) becomeRegistered(turn, job, progress.granted);
    // Some other job was in flight when the registration expired.
    else turn.state = register(turn, state.identity);
  } else if ((event.type === 'stop' || event.type === 'close') && state.exchange.answered) {
    // The network may be making the binding at this moment.
    deregister(turn, state, 'requested');
  } else interrupt(turn, event);
}

/** What cuts an initial registration short. */
function interrupt(turn: Turn, event: Event): void {
  if (event.type === 'lost') failAttempt(turn, event.error);
  else if (event.type === 'sim' && !event.present) failAttempt(turn, simAbsentError());
  else if (event.type === 'stop' || event.type === 'close') {
    turn.do({ type: 'release', linger: false });
    comeToRest(turn);
  }
}

function stepPaused(turn: Turn, state: Extract<State, { name: 'waiting' | 'suspended' }>, event: Event): void {
  const waitingFor = state.name === 'suspended' ? state.waitingFor : undefined;
  if (event.type === 'stop' || event.type === 'close') comeToRest(turn);
  else if (event.type === 'late-refusal') mark(turn, 'barredUntil', event.retryAfter * 1000);
  else if (event.type === 'tick' && turn.now >= state.until) connect(turn, 'retry');
  else if (event.type === 'sim' && event.present && waitingFor === 'sim') connect(turn, 'sim-inserted');
  else if (event.type === 'network-changed' && waitingFor === 'network') {
    // What was held against the P-CSCFs was our own lack of a route.
    const marks = Object.entries(turn.memory.marks).map(([pcscf, entry]) => [pcscf, { ...entry, avoidedUntil: 0 }]);
    turn.remember({ marks: Object.fromEntries(marks) });
    connect(turn, 'network-changed');
  }
}

// Staying registered: refreshes, further identities, and what the reg event package says.
import { ImsError } from '../../base/errors.js';
import { sameUri } from '../../sip/uri.js';
import { applyRegInfo, type Binding, bindingOf, type Grant } from '../bindings.js';
import type { RegInfoUpdate } from '../reginfo.js';
import { deregister } from './deregistering.js';
import { advance, beginExchange, isExchangeEvent } from './exchange.js';
import { barredUntil } from './pcscf-choice.js';
import { failJobs, isShort503, lose, paceRetryAfter, SHORTEST_WAIT } from './recovery.js';
import type { Turn } from './turn.js';
import type { Event, Exchange, Job, Memory, Registered, Rules } from './types.js';

const SHORTEST_REFRESH_RETRY = 5000;

export function registeredDeadline({ bindings, exchange, queue }: Registered, memory: Memory, rules: Rules): number {
  const expiry = Math.min(...bindings.map(({ expiresAt }) => expiresAt));
  if (exchange || (rules.isEmergency && queue.length === 0)) return expiry;
  const nextJob = queue.length > 0 ? 0 : Math.min(...bindings.map(({ refreshAt }) => refreshAt));
  return Math.min(expiry, Math.max(nextJob, barredUntil(memory)));
}

/** The initial registration has been granted. */
export function becomeRegistered(turn: Turn, job: Job, grant: Grant): void {
  const binding = bindingOf(job.identity, grant, turn.now);
  const state: Registered = {
    name: 'registered',
    since: turn.now,
    bindings: [binding],
    queue: [],
    exchange: undefined,
  };
  turn.remember({ goal: 'stay-registered', failures: 0, retryAfters: 0 });
  turn.go(state, 'accepted');
  turn.report({ type: 'registered', bindings: state.bindings });
  if (turn.rules.isEmergency) return;
  turn.do({ type: 'subscribe' });
  proceed(turn, withMissingIdentities(turn, turn.memory.outdated ? withRefreshes(state) : state));
}

export function stepRegistered(turn: Turn, state: Registered, event: Event): void {
  if (isExchangeEvent(event)) {
    if (!state.exchange) return;
    const progress = advance(turn, state.exchange, event, !isMain(state, state.exchange.job));
    const finished = { ...state, exchange: undefined };
    if ('next' in progress) turn.state = { ...state, exchange: progress.next };
    else if ('granted' in progress) onGranted(turn, finished, state.exchange.job, progress.granted);
    else onFailed(turn, finished, state.exchange, progress.failed);
    return;
  }
  switch (event.type) {
    case 'tick':
      onTick(turn, state);
      break;
    case 'job':
      if (isEarlyEmergencyRefresh(turn, state, event.job)) turn.settle(event.job, undefined);
      else proceed(turn, { ...state, queue: [...state.queue, event.job] });
      break;
    case 'identity':
      proceed(turn, event.isWanted ? withMissingIdentities(turn, state) : withRemoval(state, event.identity));
      break;
    case 'changed':
      if (!turn.rules.isEmergency) proceed(turn, withRefreshes(state));
      break;
    case 'reginfo':
      onRegInfo(turn, state, event.update);
      break;
    case 'lost':
      lose(turn, state, event.error);
      break;
    case 'path-failed':
      // If registering anew did not cure it, doing so again would only keep the device off the network.
      if (event.hadWorked || turn.memory.lastLoss !== event.error.code) lose(turn, state, event.error);
      break;
    case 'stop':
    case 'close':
      deregister(turn, state, 'requested');
      break;
    case 'sim':
      if (!event.present) deregister(turn, state, 'sim-absent');
      break;
  }
}

function isMain({ bindings }: Registered, job: Job): boolean {
  return job.kind === 'register' && sameUri(job.identity, bindings[0].identity);
}

/** 5.1.6.4: only once half of its time has gone. */
function isEarlyEmergencyRefresh({ rules, now }: Turn, { bindings: [binding] }: Registered, job: Job): boolean {
  return rules.isEmergency && job.kind === 'register' && binding.expiresAt - now > binding.expires * 500;
}

function withRemoval(state: Registered, identity: string): Registered {
  return { ...state, queue: [...state.queue, { kind: 'deregister', identity }] };
}

function withJobs(state: Registered, identities: readonly string[]): Registered {
  // A REGISTER in flight was built too early to count, but a removal in flight must not be undone.
  const removal = state.exchange?.job.kind === 'deregister' ? [state.exchange.job] : [];
  const isQueued = (identity: string): boolean =>
    [...removal, ...state.queue].some((job) => job.kind !== 'fetch' && sameUri(job.identity, identity));
  const jobs = identities
    .filter((identity) => !isQueued(identity))
    .map((identity): Job => ({ kind: 'register', identity }));
  return { ...state, queue: [...state.queue, ...jobs] };
}

function withRefreshes(state: Registered): Registered {
  return withJobs(
    state,
    state.bindings.map(({ identity }) => identity),
  );
}

function withMissingIdentities(turn: Turn, state: Registered): Registered {
  const isBound = (wanted: string): boolean => state.bindings.some(({ identity }) => sameUri(identity, wanted));
  return withJobs(
    state,
    turn.memory.furtherIdentities.filter((identity) => !isBound(identity)),
  );
}

/** Starts what is due, one REGISTER at a time (5.1.1.2.1). */
function proceed(turn: Turn, state: Registered): void {
  turn.state = state;
  if (state.exchange || turn.now < barredUntil(turn.memory)) return;
  const due = turn.rules.isEmergency ? undefined : state.bindings.find(({ refreshAt }) => refreshAt <= turn.now);
  const [job = due && { kind: 'register', identity: due.identity }, ...queue] = state.queue;
  if (job) turn.state = { ...state, queue, exchange: beginExchange(turn, job) };
}

function without(state: Registered, identity: string): Registered {
  const [first, ...further] = state.bindings;
  return { ...state, bindings: [first, ...further.filter((binding) => !sameUri(binding.identity, identity))] };
}

function withBinding(state: Registered, binding: Binding): Registered {
  const [first, ...further] = state.bindings;
  if (sameUri(first.identity, binding.identity)) return { ...state, bindings: [binding, ...further] };
  const index = further.findIndex(({ identity }) => sameUri(identity, binding.identity));
  return { ...state, bindings: [first, ...(index < 0 ? [...further, binding] : further.with(index, binding))] };
}

export function want(turn: Turn, identity: string, isWanted: boolean): void {
  const others = turn.memory.furtherIdentities.filter((other) => !sameUri(other, identity));
  turn.remember({ furtherIdentities: isWanted ? [...others, identity] : others });
}

function onGranted(turn: Turn, before: Registered, job: Job, grant: Grant): void {
  const isFirst = sameUri(job.identity, before.bindings[0].identity);
  let state = before;
  if (job.kind !== 'fetch') {
    state =
      job.kind === 'register'
        ? withBinding(state, bindingOf(job.identity, grant, turn.now))
        : without(state, job.identity);
    turn.report({ type: isFirst ? 'refreshed' : 'updated', bindings: state.bindings });
    if (isFirst) state = withMissingIdentities(turn, state);
    else want(turn, job.identity, job.kind === 'register');
  }
  turn.remember({ failures: 0, retryAfters: 0 });
  turn.settle(job, grant);
  proceed(turn, state);
}

/** TS 24.229 5.1.1.4.1. A failure after the challenge leaves the old SAs working (5.1.1.5.1). */
function endsRegistration(turn: Turn, state: Registered, { job, answered }: Exchange, error: ImsError): boolean {
  if (error.code === 'protected-timeout' || error.code === 'pcscf-unreachable') return !answered;
  if (error.code === 'use-proxy') return true;
  if (error.status === 503) return error.retryAfter !== undefined && !isShort503(turn, error);
  if (!isMain(state, job)) return false;
  if (error.code === 'expired') return true;
  if (error.code === 'forbidden') return !answered;
  return [408, 420, 421, 494, 500, 504].includes(error.status ?? 0);
}

function onFailed(turn: Turn, state: Registered, exchange: Exchange, error: ImsError): void {
  const { job } = exchange;
  turn.settle(job, error);
  if (endsRegistration(turn, state, exchange, error)) {
    lose(turn, state, error);
    return;
  }
  turn.remember({ failures: turn.memory.failures + 1 });
  if (isMain(state, job) || error.status === 503) paceRetryAfter(turn, error);
  const binding = state.bindings.find(({ identity }) => sameUri(identity, job.identity));
  if (job.kind !== 'register' || !binding) {
    if (job.ticket === undefined && job.kind === 'register') dropIdentity(turn, job.identity, error);
    proceed(turn, state);
    return;
  }
  const halfRemaining = Math.max((binding.expiresAt - turn.now) / 2, SHORTEST_REFRESH_RETRY);
  const backoff = Math.min(turn.backoff(turn.memory.failures), halfRemaining);
  const asked = error.retryAfter === undefined ? backoff : Math.max(error.retryAfter * 1000, SHORTEST_WAIT);
  const refreshAt = Math.max(turn.now + asked, barredUntil(turn.memory));
  const wait = Math.round((refreshAt - turn.now) / 1000);
  turn.notify(
    'refresh-failed',
    `${error.message}. Still registered${turn.rules.isEmergency ? '' : `; trying again in ${wait} s`}`,
    error,
  );
  proceed(turn, withBinding(state, { ...binding, refreshAt, lastFailure: error }));
}

/** A further identity has no binding. If that may pass, the next refresh tries it again. */
function dropIdentity(turn: Turn, identity: string, error: ImsError): void {
  if (!error.retryable) want(turn, identity, false);
  turn.notify('identity-lost', `${identity} is not registered: ${error.message}`, error);
}

function expiredError({ lastFailure: cause }: Binding): ImsError {
  return new ImsError(
    'expired',
    `The registration expired${cause ? `. Its last refresh failed: ${cause.message}` : ''}`,
    { cause },
  );
}

function onTick(turn: Turn, before: Registered): void {
  const [first, ...further] = before.bindings;
  if (first.expiresAt <= turn.now) {
    onExpired(turn, before, expiredError(first));
    return;
  }
  let state = before;
  for (const binding of further.filter(({ expiresAt }) => expiresAt <= turn.now)) {
    state = without(state, binding.identity);
    dropIdentity(turn, binding.identity, expiredError(binding));
    turn.report({ type: 'updated', bindings: state.bindings });
  }
  proceed(turn, state);
}

function onExpired(turn: Turn, state: Registered, error: ImsError): void {
  const { exchange } = state;
  if (!exchange) {
    lose(turn, state, error);
    return;
  }
  // No other REGISTER may go until this one is answered or times out, and it may yet succeed.
  failJobs(turn, state, error);
  turn.do({ type: 'unsubscribe' });
  turn.report({ type: 'deregistered', reason: 'expired', confirmed: false, error });
  const job = { kind: exchange.job.kind, identity: exchange.job.identity };
  turn.go(
    { name: 'registering', identity: state.bindings[0].identity, exchange: { ...exchange, job } },
    'expired',
    error,
  );
}

function onRegInfo(turn: Turn, before: Registered, update: RegInfoUpdate): void {
  const [first, ...further] = before.bindings;
  const outcome = applyRegInfo(first, update, turn.now, before.bindings);
  const outcomes = further.map((binding) => ({ binding, result: applyRegInfo(binding, update, turn.now) }));
  const survivors = outcomes.flatMap(({ result }) => (result instanceof ImsError ? [] : result));
  const isFinal = outcome instanceof ImsError && (outcome.code === 'rejected' || outcome.code === 'unregistered');
  // 5.1.1.7: the SAs go with the last identity, and outlive the NOTIFY's transaction.
  const [lead, ...rest] = outcome instanceof ImsError ? (isFinal ? survivors : []) : [outcome, ...survivors];
  if (outcome instanceof ImsError && !lead) lose(turn, before, outcome, { linger: true });
  if (!lead) return;

  let state: Registered = { ...before, bindings: [lead, ...rest] };
  for (const { binding, result } of [{ binding: first, result: outcome }, ...outcomes]) {
    if (!(result instanceof ImsError)) continue;
    dropIdentity(turn, binding.identity, result);
    if (result.code === 'deactivated') state = withJobs(state, [binding.identity]);
  }
  if (outcome !== first || outcomes.some(({ binding, result }) => result !== binding)) {
    turn.report({ type: 'updated', bindings: state.bindings });
  }
  // RFC 3680 5.2 makes that a removal, but some registrars call any document full. A refresh settles it either way.
  proceed(turn, update.hasOmission ? withRefreshes(state) : state);
}

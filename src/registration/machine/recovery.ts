// What follows a failed attempt or a lost registration: TS 24.229 5.1.1.2.1, 5.1.1.4.1 and 5.1.1.7.
import { type ErrorCode, ImsError } from '../../base/errors.js';
import { barredUntil, choosePcscf, earliestAllowed, hasClearPcscf, mark } from './pcscf-choice.js';
import type { Turn } from './turn.js';
import type { Reason, Registered } from './types.js';

const AVOIDANCE_MARGIN = 300_000;
/** A registration that is lost sooner than this was lost early. */
const SETTLED_AFTER = 600_000;
const IMMEDIATE_RETURNS = 2;
/** A short Retry-After is taken at its word this many times. After that the back-off applies as well. */
const TRUSTED_RETRY_AFTERS = 3;
export const SHORTEST_WAIT = 1000;
/** While suspended, in case the change that we wait for is never announced. */
const RECHECK_INTERVAL = 60_000;

/** These say nothing about the subscriber, so another P-CSCF is tried at once. */
const PCSCF_FAULTS: readonly ErrorCode[] = [
  'pcscf-unreachable',
  'protected-timeout',
  'connection-lost',
  'malformed-message',
  'tls-failure',
  'certificate-untrusted',
  'certificate-mismatch',
  'websocket-refused',
  'use-proxy',
];

/** The network or this host cannot do the mechanism, so the next that the application allows is tried. */
const MECHANISM_FAULTS: readonly ErrorCode[] = [
  'mechanism-not-allowed',
  'challenge-unusable',
  'sec-agree-failed',
  'no-common-algorithm',
  'nat-unsupported',
  'no-pcscf',
  'addon-missing',
  'ipsec-permission',
  'esp-unavailable',
  'tun-unavailable',
];

/** No SIP was sent, and a change of network may be all that it takes. */
const NETWORK_ABSENCES: readonly ErrorCode[] = ['no-route', 'dns-failure'];

/** At boot a USB modem or pcscd may come later than we do. Its coming shows as a SIM being inserted. */
const SIM_ABSENCES: readonly ErrorCode[] = ['sim-absent', 'reader-absent', 'pcsc-unavailable'];

export function isPcscfFault(error: ImsError): boolean {
  return PCSCF_FAULTS.includes(error.code);
}

export function isShort503(turn: Turn, { status, retryAfter }: ImsError): boolean {
  return status === 503 && retryAfter !== undefined && retryAfter * 1000 <= turn.rules.timerF;
}

/** 5.1.1.2.1: a Retry-After resets the count of failures. But a P-CSCF that always says 0 does not set the pace. */
export function paceRetryAfter(turn: Turn, { retryAfter }: ImsError): void {
  if (retryAfter === undefined) return;
  const retryAfters = turn.memory.retryAfters + 1;
  turn.remember({ retryAfters });
  if (turn.memory.goal !== 'register-once' && retryAfters <= TRUSTED_RETRY_AFTERS) turn.remember({ failures: 0 });
  mark(turn, 'barredUntil', retryAfters > TRUSTED_RETRY_AFTERS ? turn.backoff(retryAfters) : SHORTEST_WAIT);
}

/** Starts an initial registration after `delay`, or later if every P-CSCF has asked to be left alone. */
export function connect(turn: Turn, reason: Reason, error?: ImsError, delay = 0): void {
  const until = Math.max(turn.now + delay, earliestAllowed(turn.memory));
  if (error) turn.report({ type: 'retrying', delay: (until - turn.now) / 1000, error });
  if (until > turn.now) {
    turn.go({ name: 'waiting', until }, reason, error);
    return;
  }
  // Each time from the top of the list, so that one refusal does not leave the device on a weaker one for good.
  discover(turn, 0, reason, error);
}

function discover(turn: Turn, mechanism: number, reason: Reason, error?: ImsError): void {
  turn.remember({ mechanism });
  turn.go({ name: 'connecting' }, reason, error);
  turn.do({ type: 'discover', mechanism });
}

export function onDiscovered(turn: Turn, found: readonly string[]): void {
  const pcscfs = found.filter((pcscf) => !turn.rules.takenPcscfs.includes(pcscf));
  turn.remember({ pcscfs });
  const pcscf = choosePcscf(turn.memory, turn.now);
  if (pcscf !== undefined) {
    turn.remember({ pcscf });
    turn.do({ type: 'connect', pcscf });
  } else if (pcscfs.length === 0)
    failAttempt(turn, new ImsError('no-pcscf', 'Every P-CSCF carries another flow already'));
  else {
    turn.do({ type: 'release', linger: false });
    connect(turn, 'retry');
  }
}

export function suspend(turn: Turn, waitingFor: 'network' | 'sim', error: ImsError): void {
  turn.go({ name: 'suspended', waitingFor, until: turn.now + RECHECK_INTERVAL }, error.code, error);
}

export function simAbsentError(): ImsError {
  return new ImsError('sim-absent', 'The SIM was removed');
}

function giveUp(turn: Turn, error: ImsError): void {
  turn.remember({ goal: 'stop' });
  turn.go({ name: 'idle' }, error.code, error);
  turn.report({ type: 'failed', error });
}

/** An initial registration has failed. */
export function failAttempt(turn: Turn, error: ImsError): void {
  turn.do({ type: 'release', linger: false });
  if (error.code === 'address-lost') {
    connect(turn, error.code, error);
    return;
  }
  const next = turn.memory.mechanism + 1;
  if (MECHANISM_FAULTS.includes(error.code) && error.retryAfter === undefined && next < turn.rules.mechanismCount) {
    turn.notify('next-mechanism', `${error.message}. Trying the next mechanism`, error);
    discover(turn, next, error.code, error);
    return;
  }
  const isOnce = turn.memory.goal === 'register-once';
  // Nothing was sent, so these do not count towards the back-off.
  const isLocal = SIM_ABSENCES.includes(error.code) || NETWORK_ABSENCES.includes(error.code);
  if (isOnce || !isLocal) turn.remember({ failures: turn.memory.failures + 1 });
  const delay = holdAgainstPcscf(turn, error);

  if (isOnce && !isWorthAnotherTry(turn, error)) giveUp(turn, error);
  else if (SIM_ABSENCES.includes(error.code)) suspend(turn, 'sim', error);
  else if (isLocal) suspend(turn, 'network', error);
  else connect(turn, error.code, error, delay);
}

/** Marks the P-CSCF as the failure demands. Returns how long to wait. */
function holdAgainstPcscf(turn: Turn, error: ImsError): number {
  if (error.retryAfter !== undefined) {
    paceRetryAfter(turn, error);
    return isShort503(turn, error) ? barredUntil(turn.memory) - turn.now : 0;
  }
  const backoff = turn.backoff(turn.memory.failures);
  if (isPcscfFault(error) || error.status !== undefined) {
    mark(turn, 'avoidedUntil', backoff + AVOIDANCE_MARGIN);
  }
  return isPcscfFault(error) && hasClearPcscf(turn.memory, turn.now) ? 0 : backoff;
}

/** Before the first success each P-CSCF gets one try, and the application decides about more. */
function isWorthAnotherTry(turn: Turn, error: ImsError): boolean {
  const { failures } = turn.memory;
  if (isShort503(turn, error) && failures <= TRUSTED_RETRY_AFTERS) return true;
  const dependsOnPcscf = isPcscfFault(error) || (error.retryable && error.status !== undefined);
  return dependsOnPcscf && failures < turn.memory.pcscfs.length;
}

export function failJobs(turn: Turn, { exchange, queue }: Registered, error: ImsError): void {
  for (const job of exchange ? [exchange.job, ...queue] : queue) turn.settle(job, error);
}

/** A registration has ended without our asking. */
export function lose(turn: Turn, state: Registered, cause: ImsError, { linger = false } = {}): void {
  const earlyLosses = countLoss(turn, state, cause);
  const isRepeated = earlyLosses > IMMEDIATE_RETURNS;
  const error =
    isRepeated && cause.code === 'deactivated'
      ? new ImsError('registration-contested', contestedMessage(earlyLosses), { cause })
      : cause;
  failJobs(turn, state, error);
  turn.do({ type: 'release', linger });
  turn.report({ type: 'deregistered', reason: error.code, confirmed: linger, error });
  if (error.code === 'rejected' || error.code === 'unregistered') {
    giveUp(turn, error);
    return;
  }
  if (turn.rules.isEmergency && error.code === 'expired') {
    turn.remember({ goal: 'stop' });
    turn.go({ name: 'idle' }, error.code, error);
    return;
  }
  const backoff = turn.backoff(Math.max(1, earlyLosses - IMMEDIATE_RETURNS));
  // 5.1.1.2.1: a REGISTER that the NOTIFY has overtaken must time out before the next may go.
  let delay = Math.max(isRepeated ? backoff : 0, linger && state.exchange ? turn.rules.timerF : 0);
  if (error.code === 'probation') {
    // RFC 3680 5.2: this is the registrar's wish, and another P-CSCF would not change it.
    delay = Math.max(delay, error.retryAfter === undefined ? backoff : error.retryAfter * 1000);
  } else if (error.retryAfter !== undefined) {
    mark(turn, 'barredUntil', error.retryAfter * 1000);
  } else if (isPcscfFault(error) || error.status === 503) {
    mark(turn, 'avoidedUntil', backoff + AVOIDANCE_MARGIN);
  }
  connect(turn, error.code, error, delay);
}

function countLoss(turn: Turn, { since }: Registered, { code }: ImsError): number {
  // The host changed its address. That is no sign of a fight with the network.
  if (code === 'address-lost') return 0;
  const earlyLosses = turn.now - since < SETTLED_AFTER ? turn.memory.earlyLosses + 1 : 1;
  turn.remember({ earlyLosses, lastLoss: code });
  return earlyLosses;
}

function contestedMessage(losses: number): string {
  return (
    `The network ended ${losses} registrations in a row soon after accepting them. ` +
    "The likely cause is the modem's own IMS stack, registering with the same SIM"
  );
}

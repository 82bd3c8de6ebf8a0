import { ImsError } from '../../base/errors.js';
import type { Grant } from '../bindings.js';
import { mark } from './pcscf-choice.js';
import type { Turn } from './turn.js';
import type { Event, Exchange, ExchangeEvent, Job } from './types.js';

/** TS 24.229 5.1.1.5.12 */
const INVALID_CHALLENGES_ANSWERED = 2;
const MAX_CHALLENGES = 5;
const MAX_EXPIRY_RAISES = 2;
const EXCHANGE_EVENTS = ['granted', 'challenged', 'answered', 'invalid', 'restart', 'failed'];

export type Progress = { next: Exchange } | { granted: Grant } | { failed: ImsError };

export function isExchangeEvent(event: Event): event is ExchangeEvent {
  return EXCHANGE_EVENTS.includes(event.type);
}

function send(turn: Turn, exchange: Exchange, newCallId = false): { next: Exchange } {
  const { job } = exchange;
  turn.do({ type: 'send', job, expires: job.kind === 'deregister' ? 0 : turn.memory.expires, newCallId });
  return { next: exchange };
}

export function beginExchange(turn: Turn, job: Job): Exchange {
  return send(turn, { job, challenges: 0, invalid: [], answered: false, restarted: false, raisedExpiry: 0 }).next;
}

/** Takes an exchange one step on. When it ends, the access mechanism has been told how. */
export function advance(turn: Turn, exchange: Exchange, event: ExchangeEvent, isAside = false): Progress {
  const progress = decide(turn, exchange, event);
  if ('granted' in progress) turn.do({ type: 'accept', expires: progress.granted.expires });
  if ('failed' in progress) {
    turn.do({ type: 'abandon' });
    // Whatever happens to the registration next. But a refusal of one further identity says nothing of the P-CSCF.
    if (!isAside || progress.failed.status === 503) mark(turn, 'barredUntil', (progress.failed.retryAfter ?? 0) * 1000);
  }
  return progress;
}

function decide(turn: Turn, exchange: Exchange, event: ExchangeEvent): Progress {
  switch (event.type) {
    case 'granted':
      return { granted: event.grant };
    case 'challenged':
      if (exchange.challenges === MAX_CHALLENGES) {
        return { failed: new ImsError('challenge-loop', 'The network meets every answer with another challenge') };
      }
      turn.do({ type: 'authenticate', response: event.response });
      return { next: { ...exchange, challenges: exchange.challenges + 1, answered: false } };
    case 'answered':
      return send(turn, { ...exchange, invalid: [], answered: true });
    case 'invalid':
      if (exchange.invalid.length === INVALID_CHALLENGES_ANSWERED) return { failed: event.error };
      if (event.error.code === 'sync-failure') turn.notify('resynchronising', `${event.error.message}; sending AUTS`);
      return send(turn, { ...exchange, invalid: [...exchange.invalid, event.error] });
    case 'restart':
      return restart(turn, exchange, event.error, true);
    case 'failed':
      return afterFailure(turn, exchange, event.error, event.minExpires ?? 0);
  }
}

function restart(turn: Turn, exchange: Exchange, error: ImsError, newCallId: boolean): Progress {
  if (exchange.restarted || error.retryAfter !== undefined) return { failed: error };
  turn.do({ type: 'abandon' });
  return send(turn, { ...exchange, restarted: true, answered: false }, newCallId);
}

function afterFailure(turn: Turn, exchange: Exchange, error: ImsError, minExpires: number): Progress {
  const canRaise = exchange.job.kind === 'register' && exchange.raisedExpiry < MAX_EXPIRY_RAISES;
  if (error.status === 423 && canRaise && minExpires > turn.memory.expires) {
    turn.remember({ expires: minExpires });
    turn.do({ type: 'abandon' });
    return send(turn, { ...exchange, raisedExpiry: exchange.raisedExpiry + 1, answered: false });
  }
  if (error.code === 'sec-agree-failed' && (error.status === 421 || error.status === 494)) {
    return restart(turn, exchange, error, true);
  }
  if (error.code === 'connection-lost') return restart(turn, exchange, error, false);

  // Once we have told the network that its challenge was bad, that is the cause of whatever follows.
  const cause = exchange.invalid.at(-1);
  if (!cause || (cause.code !== 'mac-failure' && error.code !== 'forbidden')) return { failed: error };
  const { status, networkText, retryAfter } = error;
  return { failed: new ImsError(cause.code, cause.message, { hint: cause.hint, status, networkText, retryAfter }) };
}

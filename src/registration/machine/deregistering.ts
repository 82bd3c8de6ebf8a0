// TS 24.229 5.1.1.6, within a deadline, since the answer often never comes.
import { ImsError } from '../../base/errors.js';
import { sameUri } from '../../sip/uri.js';
import { advance, beginExchange, isExchangeEvent } from './exchange.js';
import { connect, failJobs, simAbsentError, suspend } from './recovery.js';
import type { Turn } from './turn.js';
import type { Deregistering, Event, Registered, Registering } from './types.js';

export function deregister(turn: Turn, from: Registered | Registering, reason: Deregistering['reason']): void {
  const wasRegistered = from.name === 'registered';
  if (wasRegistered) failJobs(turn, from, new ImsError('aborted', 'The client de-registered first'));
  if (turn.rules.isEmergency) {
    // 5.1.6.6: the binding is left to expire.
    finish(turn, { reason, wasRegistered, confirmed: false });
    return;
  }
  // The SIM's own identity goes last, since the SAs go with it.
  const bound = wasRegistered ? from.bindings.map(({ identity }) => identity).reverse() : [];
  const exchange = from.exchange ?? beginExchange(turn, { kind: 'deregister', identity: bound.shift() ?? '' });
  const until = turn.now + turn.rules.deregisterTimeout;
  turn.do({ type: 'unsubscribe' });
  turn.go({ name: 'deregistering', reason, exchange, remaining: bound, confirmed: true, wasRegistered, until }, reason);
}

export function stepDeregistering(turn: Turn, state: Deregistering, event: Event): void {
  if (event.type === 'lost' || (event.type === 'tick' && turn.now >= state.until)) {
    finish(turn, { ...state, confirmed: false });
  }
  if (!isExchangeEvent(event)) return;
  const progress = advance(turn, state.exchange, event);
  if ('next' in progress) {
    turn.state = { ...state, exchange: progress.next };
    return;
  }
  const { kind, identity } = state.exchange.job;
  const isGranted = 'granted' in progress;
  const confirmed = state.confirmed && (isGranted || kind !== 'deregister');
  // A REGISTER that was already in flight may have made one more binding.
  const isNew = isGranted && kind === 'register' && !state.remaining.some((other) => sameUri(other, identity));
  const [next, ...remaining] = isNew ? [identity, ...state.remaining] : state.remaining;
  if (next === undefined) finish(turn, { ...state, confirmed });
  else
    turn.state = {
      ...state,
      confirmed,
      remaining,
      exchange: beginExchange(turn, { kind: 'deregister', identity: next }),
    };
}

function finish(
  turn: Turn,
  { reason, confirmed, wasRegistered }: Pick<Deregistering, 'reason' | 'confirmed' | 'wasRegistered'>,
): void {
  turn.do({ type: 'release', linger: false });
  if (wasRegistered) turn.report({ type: 'deregistered', reason, confirmed });
  const { goal, simPresent } = turn.memory;
  if (goal === 'stop' || goal === 'close') comeToRest(turn);
  else if (simPresent) connect(turn, reason === 'requested' ? 'requested' : 'sim-inserted');
  else suspend(turn, 'sim', simAbsentError());
}

export function comeToRest(turn: Turn): void {
  turn.go({ name: turn.memory.goal === 'close' ? 'closed' : 'idle' }, 'requested');
}

// Offers and answers (RFC 3264), with what they say of hold (TS 24.610) and preconditions.
import { ImsError } from '../../../base/errors.js';
import type { DescriptionExtras, Direction } from '../../../media/types.js';
import { qosAttributes, readQos } from '../preconditions.js';
import { audioOf } from '../sdp.js';
import { report } from './basics.js';
import type { Leg, Machine, Step } from './types.js';

function extrasFor(call: Machine, leg: Leg): DescriptionExtras {
  const isReserved = call.reservation === 'done';
  leg.hasToldReserved = isReserved;
  // TS 24.229 6.1.2, 6.1.3: only the callee asks for confirmation.
  return { attributes: leg.qos && qosAttributes(isReserved, leg.qos, { asksToConfirm: !call.isCaller }) };
}

function learn(leg: Leg, sdp: string): void {
  leg.remoteSdp = sdp;
  leg.qos &&= readQos(sdp, leg.qos);
}

export function* setHold(call: Machine, { ours = call.hold.ours, theirs = call.hold.theirs }): Step {
  if (ours === call.hold.ours && theirs === call.hold.theirs) return;
  Object.assign(call.hold, { ours, theirs });
  // A hold is sendonly, and the party on it must not overhear another call.
  yield { type: 'mute', isMuted: ours };
  yield report({ type: 'hold', ours, theirs });
}

export function isIncompatible(error: unknown): error is ImsError {
  return error instanceof ImsError && error.code === 'media-incompatible';
}

export function holdsUs(sdp: string): boolean {
  return !audioOf(sdp).receives;
}

export function* createOffer(call: Machine, leg: Leg, { holds = call.hold.ours, everyCodec = false }): Step<string> {
  // Sending sendrecv to one who holds us is harmless, and shows whether they still do (RFC 6337 5.3).
  const direction: Direction = holds ? (call.hold.theirs && !everyCodec ? 'inactive' : 'sendonly') : 'sendrecv';
  // TS 24.229 6.1.4.2: a change that needs no more than the call has shows the peer's side as met, confirmed or not.
  if (call.phase.name === 'active' && leg.qos) leg.qos = { ...leg.qos, current: 'sendrecv', isMet: true };
  return (yield { type: 'create-offer', direction, extras: { ...extrasFor(call, leg), everyCodec } }) as string;
}

/** An error means that nothing has changed. */
export function* createAnswer(call: Machine, leg: Leg, offer: string): Step<string | ImsError> {
  const { remoteSdp, qos, hasToldReserved } = leg;
  learn(leg, offer);
  try {
    const direction = call.hold.ours ? 'sendonly' : 'sendrecv';
    const answer = (yield { type: 'create-answer', offer, direction, extras: extrasFor(call, leg) }) as string;
    leg.hasSeveralCodecs = false;
    return answer;
  } catch (error) {
    if (!isIncompatible(error)) throw error;
    Object.assign(leg, { remoteSdp, qos, hasToldReserved });
    return error;
  }
}

/** Throws if it is missing or unusable, which ends the call. */
export function* applyAnswer(leg: Leg, answer: string | undefined): Step {
  if (answer === undefined) throw new ImsError('media-incompatible', 'The peer sent no SDP answer');
  yield { type: 'apply-answer', answer };
  learn(leg, answer);
  leg.hasSeveralCodecs = audioOf(answer).codecCount > 1;
}

/** An answer to a hold cannot show whether the peer holds too. */
export function* followAnswer(call: Machine, leg: Leg, holds: boolean): Step {
  if (call.phase.name !== 'active' || !leg.remoteSdp) return;
  yield* setHold(call, { ours: holds, theirs: holds ? undefined : holdsUs(leg.remoteSdp) });
}

/** Makes the media follow this fork. */
export function* listenTo({ phase }: Machine, leg: Leg): Step {
  if (phase.name !== 'calling' || phase.heard === leg || !leg.remoteSdp) return;
  yield { type: 'apply-answer', answer: leg.remoteSdp };
  phase.heard = leg;
}

export function* reserveOnce(call: Machine): Step {
  if (call.reservation !== 'none') return;
  call.reservation = 'asked';
  yield { type: 'reserve' };
}

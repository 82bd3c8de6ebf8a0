// From the first INVITE to its answer (TS 24.229 5.1.3.1).
import { ImsError } from '../../../base/errors.js';
import type { Dialog } from '../../../sip/dialog.js';
import { tagOf } from '../../../sip/fields.js';
import type { SipResponse } from '../../../sip/message.js';
import { deliveryError } from '../../delivery.js';
import { emergencyServiceIn } from '../emergency.js';
import { qosAttributes, readQos, UNKNOWN_QOS } from '../preconditions.js';
import { addLeg, lists, ownHeaders, report, SECOND, sdpOf, timer } from './basics.js';
import { applyAnswer, followAnswer, isIncompatible, reserveOnce } from './descriptions.js';
import { noteAuthorisation } from './early-media.js';
import { bye, causeOf, finish, leave } from './ending.js';
import { acknowledgeProvisional, acknowledgeSuccess } from './reliable.js';
import { followResponse, lengthen, sessionHeaders } from './session-timer.js';
import type { Calling, Invitation, Leg, Machine, Step } from './types.js';

/** Since the last provisional response. Longer than a proxy's timer C, whose refusal should come first. */
const PATIENCE = 240 * SECOND;
const MOST_FORKS = 64;
/** One from each P-CSCF and S-CSCF on the way, and one from the callee. */
const MOST_REFUSALS = 5;

export function* dial(call: Machine, invitation: Invitation): Step {
  yield { type: 'open-media' };
  const offer = yield* firstOffer(call);
  call.phase = { name: 'calling', invitation, offer, refusals: [], isRinging: false, hasEarlyMedia: false, packets: 0 };
  yield* invite(call, call.phase);
}

function* firstOffer({ config }: Machine, refusals?: readonly string[]): Step<string> {
  const attributes = config.preconditions ? qosAttributes(false, UNKNOWN_QOS) : [];
  return (yield { type: 'create-offer', direction: 'sendrecv', extras: { attributes, refusals } }) as string;
}

/** 6.1.2. Returns whether a 488 has led to a different offer. One that follows an answer is not about the offer. */
function* reviseOffer(call: Machine, phase: Calling, response: SipResponse): Step<boolean> {
  const { offer, refusals, heard } = phase;
  const allowed = response.status === 488 ? sdpOf(response) : undefined;
  if (!allowed || !call.config.choosesCodecs || heard || refusals.length === MOST_REFUSALS) return false;
  refusals.push(allowed);
  try {
    phase.offer = yield* firstOffer(call, refusals);
  } catch (error) {
    if (!isIncompatible(error)) throw error;
  }
  return phase.offer !== offer;
}

function* invite(call: Machine, { invitation, offer }: Calling): Step {
  const { opening } = invitation;
  const { type, body } = invitation.pack(offer);
  const headers = [
    ...ownHeaders(call, call.config.preconditions),
    ...invitation.headers,
    ...sessionHeaders(call),
    type,
  ];
  yield { type: 'send', purpose: { kind: 'invite', opening }, dialog: opening, method: 'INVITE', headers, body };
  yield timer('setup', PATIENCE);
}

export function* onInviteResult(call: Machine, opening: Dialog, result: SipResponse | ImsError): Step {
  const { phase } = call;
  if (result instanceof ImsError || result.status >= 300) {
    if (phase.name === 'calling') yield* onFailure(call, phase, result);
    return;
  }
  const tag = tagOf(result.headers, 'To') ?? '';
  const isProvisional = result.status < 200;
  if (isProvisional && (phase.name !== 'calling' || result.status === 100 || tag === '')) return;
  // The answer is always taken. Later 2xx have room of their own, since each is owed an ACK and a BYE.
  const isFull = isProvisional
    ? call.legs.size >= MOST_FORKS
    : phase.name !== 'calling' && call.legs.size >= 2 * MOST_FORKS;
  const leg = call.legs.get(tag) ?? (isFull ? undefined : addLeg(call, opening.fork(result)));
  if (!leg) return;
  if (!isProvisional) yield* onSuccess(call, leg, result);
  else if (phase.name === 'calling') yield* onProvisional(call, phase, leg, result);
}

function* onProvisional(call: Machine, phase: Calling, leg: Leg, response: SipResponse): Step {
  leg.dialog.learnFrom(response);
  const delivery = yield* acknowledgeProvisional(leg, response);
  if (delivery === 'stale') return;
  yield timer('setup', PATIENCE);
  if (response.status === 199) {
    // RFC 6228: that fork has ended.
    Object.assign(leg, { remoteSdp: undefined, isAgreed: false });
    return;
  }
  noteAuthorisation(leg, response);
  try {
    yield* takeAnswer(call, phase, leg, response);
  } catch (error) {
    // Another fork, or this one's 200, may do better.
    if (!isIncompatible(error) || (leg.qos && call.legs.size === 1)) throw error;
    return;
  }
  if (delivery === 'reliable' && sdpOf(response)) leg.isAgreed = true;
  if (leg.qos) yield* reserveOnce(call);
  if (response.status === 180 && !phase.isRinging) {
    phase.isRinging = true;
    yield report({ type: 'state', state: 'ringing' });
  }
}

/** Networks that play announcements change their SDP without forking, so any that is new is followed. */
function* takeAnswer(call: Machine, phase: Calling, leg: Leg, response: SipResponse): Step {
  const answer = sdpOf(response);
  leg.allowsUpdate ||= lists(response, 'UPDATE', 'Allow');
  if (!answer || leg.answers.has(answer)) return;
  const before = leg.remoteSdp;
  if (call.config.preconditions && !before) {
    leg.qos = readQos(answer);
    leg.namesQos = leg.qos !== undefined && lists(response, 'precondition', 'Require');
  }
  yield* applyAnswer(leg, answer);
  // It may come back after an announcement. One that an UPDATE has replaced may not.
  leg.answers.delete(before ?? '');
  leg.answers.add(answer);
  phase.heard = leg;
}

function* onSuccess(call: Machine, leg: Leg, response: SipResponse): Step {
  const { phase } = call;
  const isRepeat = leg.isConfirmed;
  // RFC 3261 13.2.2.4: the route of an early dialog is worked out again.
  if (!isRepeat) leg.dialog.learnFrom(response, { setsRoute: true });
  leg.isConfirmed = true;
  yield* acknowledgeSuccess(leg, response);
  if (isRepeat) return;
  // A later fork, or a 200 that crossed our CANCEL.
  if (phase.name !== 'calling') return yield* bye(leg);

  // From here on a fault is answered with BYE.
  call.phase = { name: 'active', leg };
  yield timer('setup');
  yield* takeAnswer(call, phase, leg, response);
  if (phase.heard !== leg || !leg.remoteSdp) yield* applyAnswer(leg, leg.remoteSdp);
  leg.isAgreed = true;
  if (leg.qos) yield* reserveOnce(call);
  yield* followResponse(call, response);
  yield { type: 'start-media', flow: 'both' };
  yield report({ type: 'state', state: 'active' });
  yield* followAnswer(call, leg, false);
}

function* onFailure(call: Machine, phase: Calling, result: SipResponse | ImsError): Step {
  if (result instanceof ImsError) return yield* finish(call, { reason: 'failed', error: result });
  if (lengthen(call, result) || (yield* reviseOffer(call, phase, result))) {
    call.legs.clear();
    return yield* invite(call, phase);
  }
  const emergencyService = emergencyServiceIn(result, call.config.pcscf);
  const details = { error: deliveryError(result), ...causeOf(result) };
  yield* finish(
    call,
    emergencyService
      ? { reason: 'emergency-required', emergencyService, ...details }
      : { reason: 'refused', ...details },
  );
}

export function* giveUpCalling(call: Machine, phase: Calling): Step {
  // A queue may play for longer, and say nothing in SIP.
  const before = phase.packets;
  phase.packets = (yield { type: 'count-packets' }) as number;
  if (phase.packets > before) return void (yield timer('setup', PATIENCE));
  const error = new ImsError('not-delivered', `Nothing has been heard of the call for ${PATIENCE / SECOND} s`);
  yield* leave(call, { reason: 'no-answer', error }, { cause: 'setup' });
}

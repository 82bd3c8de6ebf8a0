// re-INVITE and UPDATE, in both directions: preconditions, codecs, hold and session refreshes (RFC 3261 14, RFC 3311).
import { ImsError } from '../../../base/errors.js';
import { randomInteger } from '../../../base/random.js';
import { retryAfterOf } from '../../../sip/fields.js';
import { type Header, headerLines } from '../../../sip/headers.js';
import type { SipRequest, SipResponse } from '../../../sip/message.js';
import { transactionTimeout } from '../../../sip/timers.js';
import { deliveryError } from '../../delivery.js';
import { lists, ownHeaders, respond, SDP, SECOND, sdpOf, send, supports, timer, withSdp } from './basics.js';
import { applyAnswer, createAnswer, createOffer, followAnswer, holdsUs, listenTo, setHold } from './descriptions.js';
import { noteAuthorisation } from './early-media.js';
import { bye, leave, peerLost } from './ending.js';
import { acknowledgeProvisional, acknowledgeSuccess } from './reliable.js';
import { followRequest, followResponse, isTooShort, lengthen, MIN_SE, sessionHeaders } from './session-timer.js';
import type { Change, Incoming, Leg, Machine, Step } from './types.js';

const MOST_TRIES = 5;
/** RFC 3261 12.2.1.2, RFC 5057 5.1 */
const DIALOG_IS_GONE = [404, 408, 410, 481, 604];

/** Sends what this leg is owed, if it is free to. */
export function* advanceLeg(call: Machine, leg: Leg): Step {
  const { hold, session, phase } = call;
  const isActive = phase.name === 'active';
  if (leg.change || leg.isBackingOff || leg.awaitsAck || !leg.isAgreed || leg.unansweredPracks > 0) return;
  if (phase.name === 'offered' && phase.unacknowledged) return;
  // TS 24.229 5.1.3.1, 5.1.4.1: the caller always confirms, and the callee if it is asked to.
  const owesQos =
    call.reservation === 'done' && leg.qos && !leg.hasToldReserved && (call.isCaller || leg.qos.wantsConfirmation);
  // 6.1.2. Any later offer has one codec, so an early dialog with preconditions leaves it to their UPDATE.
  const owesOneCodec =
    call.config.choosesCodecs && leg.hasSeveralCodecs && (isActive || (leg.allowsUpdate && !leg.qos));
  if (isActive && hold.wanted !== hold.ours) yield* startChange(call, leg, 'INVITE', { holds: hold.wanted });
  else if (owesQos) yield* startChange(call, leg, 'UPDATE', { holds: hold.ours });
  else if (owesOneCodec) yield* startChange(call, leg, leg.allowsUpdate ? 'UPDATE' : 'INVITE', { holds: hold.ours });
  else if (isActive && session.isDue && leg.allowsUpdate) yield* startChange(call, leg, 'UPDATE');
  else if (isActive && session.isDue) yield* startChange(call, leg, 'INVITE', { holds: hold.ours });
  else if (isActive) yield { type: 'settle', command: 'hold' };
}

function* startChange(call: Machine, leg: Leg, method: Change['method'], offer?: Change['offer']): Step {
  const isActive = call.phase.name === 'active';
  if (offer) yield* listenTo(call, leg);
  const sdp = offer && (yield* createOffer(call, leg, offer));
  const headers: Header[] = [
    ...ownHeaders(call, leg.namesQos),
    ...(isActive ? sessionHeaders(call) : headerLines('Require', leg.namesQos ? 'precondition' : undefined)),
    ...(sdp ? [SDP] : []),
  ];
  leg.change = { kind: 'change', leg, method, offer, isAmongForks: call.phase.name === 'calling' };
  yield send(leg.change, leg, method, headers, sdp);
  // After a provisional response, an INVITE's transaction waits for ever.
  if (method === 'INVITE') yield timer('change', 2 * transactionTimeout(call.config.timers));
}

export function* onChangeTimer(call: Machine): Step {
  for (const leg of call.legs.values()) leg.isBackingOff = false;
  if (call.phase.name === 'active' && call.phase.leg.change?.method === 'INVITE') {
    yield* leave(call, peerLost('The peer did not answer a re-INVITE'), { cause: 'response' });
  }
}

export function* onChangeResult(call: Machine, change: Change, result: SipResponse | ImsError): Step {
  const { leg, method, offer } = change;
  const { phase } = call;
  const response = result instanceof ImsError ? undefined : result;
  if (response && response.status < 200) return void (yield* onChangeProgress(call, change, response));
  const isSuccess = response !== undefined && response.status < 300;
  if (isSuccess && leg.change === change) leg.dialog.learnFrom(response);
  if (isSuccess && method === 'INVITE') yield* acknowledgeSuccess(leg, response);
  if (leg.change !== change) return;
  leg.change = undefined;
  // A fork that has lost must not touch the media.
  if (phase.name === 'ended' || (phase.name === 'active' && phase.leg !== leg)) return;
  if (method === 'INVITE') yield timer('change');
  if (!isSuccess) return yield* onChangeFailure(call, change, result);

  leg.refusedChanges = 0;
  if (offer) {
    // Without one, the answer came in a provisional response, or the peer has nothing new to say.
    yield* applyAnswer(leg, sdpOf(response) ?? leg.remoteSdp);
    // That offer had one codec. Whatever the peer lists now, another would change nothing.
    leg.hasSeveralCodecs = false;
    if (phase.name === 'calling') phase.heard = leg;
    yield* followAnswer(call, leg, offer.holds);
  }
  if (phase.name === 'active') yield* followResponse(call, response);
}

function* onChangeProgress({ phase }: Machine, change: Change, response: SipResponse): Step {
  const { leg } = change;
  if (phase.name !== 'active' || leg.change !== change) return;
  const answer = (yield* acknowledgeProvisional(leg, response)) === 'reliable' && sdpOf(response);
  if (answer) yield* applyAnswer(leg, answer);
}

function* onChangeFailure(call: Machine, change: Change, result: SipResponse | ImsError): Step {
  const { leg, method, offer } = change;
  const { hold, session, phase } = call;
  const error = result instanceof ImsError ? result : deliveryError(result);
  const { hasSeveralCodecs } = leg;
  if (offer) leg.hasSeveralCodecs = false;
  if (offer && !change.isAmongForks) yield { type: 'roll-back' };
  // Before the answer, the INVITE's own end decides.
  if (result instanceof ImsError || DIALOG_IS_GONE.includes(result.status)) {
    if (phase.name === 'active')
      yield* leave(call, peerLost(`The call is gone. ${error.message}`, error), { cause: 'response' });
    return;
  }
  const lacksUpdate = method === 'UPDATE' && !offer && [405, 501].includes(result.status);
  if (lacksUpdate) leg.allowsUpdate = false;
  const delay = lacksUpdate || lengthen(call, result) ? 0 : retryDelay(call, result);
  if (delay !== undefined && ++leg.refusedChanges < MOST_TRIES) {
    if (offer && method === 'UPDATE') leg.hasToldReserved = false;
    Object.assign(leg, { isBackingOff: true, hasSeveralCodecs });
    return void (yield timer('change', delay));
  }
  leg.refusedChanges = 0;
  // The callee would wait for that UPDATE, and never ring.
  if (phase.name === 'calling' && leg.qos && call.legs.size === 1 && !phase.isRinging)
    yield* leave(call, { reason: 'failed', error });
  else if (offer && offer.holds !== hold.ours) {
    hold.wanted = hold.ours;
    yield { type: 'settle', command: 'hold', error };
  } else if (session.isDue) {
    session.isDue = false;
    yield timer('refresh', (session.interval / 8) * SECOND);
  }
}

/** RFC 3261 14.1: after glare, the side that chose the Call-ID waits longer. */
function retryDelay({ config, isCaller }: Machine, { status, headers }: SipResponse): number | undefined {
  if (status === 491)
    return 10 * (isCaller ? randomInteger(config.random, 210, 400) : randomInteger(config.random, 0, 200));
  const seconds = status === 500 ? retryAfterOf(headers) : undefined;
  return seconds !== undefined && seconds <= 10 ? seconds * SECOND : undefined;
}

export function* onChangeRequest(call: Machine, leg: Leg, incoming: Incoming): Step {
  const { phase, config } = call;
  const { request } = incoming;
  const [offer, isInvite, isActive] = [sdpOf(request), request.method === 'INVITE', phase.name === 'active'];
  const isBusy = leg.awaitsAnswer || leg.change?.offer !== undefined;
  // RFC 3261 14.2, RFC 3311 5.2
  if ((isInvite || offer) && isBusy) return void (yield respond(incoming, 491));
  if ((isInvite && !isActive) || (offer && (call.isCaller ? !leg.remoteSdp : !leg.isAgreed))) {
    return void (yield respond(incoming, 500, ['Retry-After', String(randomInteger(config.random, 0, 10))]));
  }
  if (isActive && isTooShort(request)) return void (yield respond(incoming, 422, MIN_SE));
  // TS 24.229 5.1.4A.2
  if (isActive && !leg.qos && lists(request, 'precondition', 'Require')) {
    return void (yield respond(incoming, 420, ['Unsupported', 'precondition']));
  }

  const sdp = offer
    ? yield* createAnswer(call, leg, offer)
    : isInvite
      ? yield* createOffer(call, leg, { everyCodec: true })
      : undefined;
  if (sdp instanceof ImsError) return void (yield respond(incoming, 488));
  leg.dialog.learnFrom(request);
  noteAuthorisation(leg, request);
  leg.allowsUpdate ||= !isInvite || lists(request, 'UPDATE', 'Allow');
  // It shows that the peer has had our last 2xx, even if that ACK is lost.
  if (isInvite) Object.assign(leg, { awaitsAck: incoming, awaitsAnswer: !offer });
  if (offer && phase.name === 'calling') phase.heard = leg;
  const headers: Header[] = [
    ...ownHeaders(call, false),
    ...headerLines('Require', offer && leg.qos && supports(request, 'precondition') ? 'precondition' : undefined),
    ...(isActive ? yield* followRequest(call, request) : []),
  ];
  yield { type: 'respond', to: incoming, response: withSdp(200, headers, sdp) };
  if (offer && isActive) yield* setHold(call, { theirs: holdsUs(offer) });
}

/** Of our 2xx to any INVITE. Undefined if it never came (RFC 3261 13.3.1.4). */
export function* onAck(call: Machine, invite: Incoming, ack: SipRequest | undefined): Step {
  const { phase } = call;
  if (phase.name === 'ended' && phase.owed) {
    call.phase = { name: 'ended' };
    yield* bye(phase.owed.leg, phase.owed.headers);
  }
  if (phase.name !== 'active' || phase.leg.awaitsAck !== invite) return;
  const { leg } = phase;
  const { awaitsAnswer } = leg;
  Object.assign(leg, { awaitsAck: undefined, awaitsAnswer: false, isConfirmed: true });
  if (!ack) return yield* leave(call, peerLost('The peer sent no ACK'), { cause: 'ack' });
  if (awaitsAnswer) {
    yield* applyAnswer(leg, sdpOf(ack));
    yield* followAnswer(call, leg, call.hold.ours);
  }
  yield { type: 'settle', command: 'answer' };
}

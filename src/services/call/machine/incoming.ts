// From the peer's first INVITE to our answer (TS 24.229 5.1.4.1).
import { ImsError } from '../../../base/errors.js';
import { randomInteger } from '../../../base/random.js';
import { Dialog } from '../../../sip/dialog.js';
import { type Header, headerLines } from '../../../sip/headers.js';
import type { SipRequest } from '../../../sip/message.js';
import { parseSeconds } from '../../../sip/syntax.js';
import { transactionTimeout } from '../../../sip/timers.js';
import { readQos } from '../preconditions.js';
import { audioOf } from '../sdp.js';
import { addLeg, lists, ownHeaders, report, respond, SECOND, sdpOf, supports, timer, withSdp } from './basics.js';
import { applyAnswer, createAnswer, createOffer, holdsUs, reserveOnce, setHold } from './descriptions.js';
import { causeOf, finish, leave, peerLost } from './ending.js';
import { followRequest } from './session-timer.js';
import type { Incoming, Machine, Offered, Step } from './types.js';

const LONGEST_PREPARATION = 60 * SECOND;
/** In case the CANCEL is lost. */
const LONGEST_RINGING = 180 * SECOND;
/** RFC 3261 13.3.1.1: keeps proxies from giving up. */
const RINGING_INTERVAL = 60 * SECOND;

export function* onInvited(call: Machine, invite: Incoming, isSecondCall: boolean): Step {
  const { request, toTag } = invite;
  const leg = addLeg(call, Dialog.answering(request, toTag));
  const rseq = randomInteger(call.config.random, 0, 2 ** 30);
  const phase: Offered = { name: 'offered', invite, leg, isSecondCall, rseq, isAlerting: false, isAccepted: false };
  call.phase = phase;
  leg.allowsUpdate = lists(request, 'UPDATE', 'Allow');
  yield respond(invite, 100);
  yield timer('setup', LONGEST_PREPARATION);
  // RFC 3261 13.3.1
  const expires = (parseSeconds(request.headers.get('Expires')) ?? 0) * SECOND;
  if (expires > 0 && expires < LONGEST_PREPARATION + LONGEST_RINGING) yield timer('invitation', expires);
  yield { type: 'open-media' };

  const offer = sdpOf(request);
  const mayUseQos = call.config.preconditions && supports(request, 'precondition') && supports(request, '100rel');
  leg.qos = offer && mayUseQos ? readQos(offer) : undefined;
  leg.namesQos = leg.qos !== undefined;
  leg.awaitsAnswer = !offer;
  const sdp = offer ? yield* createAnswer(call, leg, offer) : yield* createOffer(call, leg, {});
  if (sdp instanceof ImsError) {
    // 6.1.3: the refusal says what we could have done.
    leg.qos = undefined;
    const ours = yield* createOffer(call, leg, {});
    const isOtherFamily = audioOf(offer ?? '').ipVersion === (audioOf(ours).ipVersion === 4 ? 6 : 4);
    const warning = headerLines('Warning', isOtherFamily ? '301 ue "Incompatible network address formats"' : undefined);
    yield { type: 'respond', to: invite, response: withSdp(488, warning, ours) };
    return yield* finish(call, { reason: 'failed', error: sdp });
  }
  phase.sdp = sdp;
  if (!leg.qos) return;
  yield* sendProvisional(call, phase, 183, []);
  yield* reserveOnce(call);
}

function requiring(tags: (string | false | undefined)[]): Header[] {
  return headerLines('Require', tags.filter(Boolean).join(', ') || undefined);
}

function* sendProvisional(call: Machine, phase: Offered, status: 180 | 183, extra: Header[]): Step {
  const { invite, leg } = phase;
  const isReliable = status === 183 || lists(invite.request, '100rel', 'Require');
  // RFC 3262 5: an offer has to be in the first reliable response. An answer can wait for the 200.
  const sdp = status === 183 || (isReliable && leg.awaitsAnswer) ? phase.sdp : undefined;
  const headers: Header[] = [
    ...ownHeaders(call, false),
    ...requiring([isReliable && '100rel', sdp && leg.qos && 'precondition']),
    ...headerLines('RSeq', isReliable ? String(++phase.rseq) : undefined),
    ...extra,
  ];
  const response = withSdp(status, headers, sdp);
  yield { type: 'respond', to: invite, response };
  if (sdp) {
    phase.sdp = undefined;
    leg.isAgreed = !leg.awaitsAnswer;
  }
  if (!isReliable) return;
  phase.unacknowledged = { response, interval: call.config.timers.t1 };
  yield timer('provisional', phase.unacknowledged.interval);
}

/** RFC 3262 3 */
export function* repeatProvisional(call: Machine, { unacknowledged, invite }: Offered): Step {
  if (!unacknowledged) return;
  unacknowledged.interval *= 2;
  if (unacknowledged.interval >= transactionTimeout(call.config.timers)) {
    return yield* leave(call, peerLost('The caller sent no PRACK'), { status: 504 });
  }
  yield { type: 'respond', to: invite, response: unacknowledged.response };
  yield timer('provisional', unacknowledged.interval);
}

export function* onPrack(call: Machine, phase: Offered, prack: Incoming): Step {
  const { leg, invite } = phase;
  const [rseq, sequence] = (prack.request.headers.get('RAck') ?? '').split(/\s+/).map(Number);
  if (!phase.unacknowledged || rseq !== phase.rseq || sequence !== invite.request.cseq.sequence) {
    return void (yield respond(prack, 481));
  }
  phase.unacknowledged = undefined;
  yield timer('provisional');
  const sdp = sdpOf(prack.request);
  const answer = sdp && leg.isAgreed ? yield* createAnswer(call, leg, sdp) : undefined;
  const headers = requiring([answer && leg.qos && 'precondition']);
  yield {
    type: 'respond',
    to: prack,
    response: answer instanceof ImsError ? { status: 488 } : withSdp(200, headers, answer),
  };
  if (!leg.awaitsAnswer || phase.sdp) return;
  yield* applyAnswer(leg, sdp);
  Object.assign(leg, { awaitsAnswer: false, isAgreed: true });
}

export function* ring(call: Machine, phase: Offered): Step {
  // TS 24.615 4.5.5.3.2
  const waiting = headerLines('Alert-Info', phase.isSecondCall ? '<urn:alert:service:call-waiting>' : undefined);
  if (!phase.unacknowledged) yield* sendProvisional(call, phase, 180, waiting);
  yield timer('ringing', RINGING_INTERVAL);
}

/** Alerts once the preconditions are met, and answers once the user has. Either waits for a PRACK that is due. */
export function* advanceOffered(call: Machine, phase: Offered): Step {
  const { leg } = phase;
  if (phase.unacknowledged || leg.change) return;
  if (phase.isAccepted) return yield* accept(call, phase);
  if (phase.isAlerting || (leg.qos && !(leg.qos.isMet && call.reservation === 'done'))) return;
  phase.isAlerting = true;
  yield* ring(call, phase);
  yield timer('setup', LONGEST_RINGING);
  yield report({ type: 'state', state: 'incoming' });
}

function* accept(call: Machine, { invite, leg, sdp }: Offered): Step {
  const headers = [...ownHeaders(call, call.config.preconditions), ...(yield* followRequest(call, invite.request))];
  yield { type: 'respond', to: invite, response: withSdp(200, headers, sdp) };
  call.phase = { name: 'active', leg };
  Object.assign(leg, { awaitsAck: invite, isAgreed: true });
  for (const name of ['setup', 'ringing', 'invitation'] as const) yield timer(name);
  yield { type: 'start-media', flow: 'both' };
  yield report({ type: 'state', state: 'active' });
  if (leg.remoteSdp) yield* setHold(call, { theirs: holdsUs(leg.remoteSdp) });
}

export function* onCancelled(call: Machine, { invite }: Offered, request: SipRequest): Step {
  const { cause } = causeOf(request);
  yield respond(invite, 487);
  // RFC 3326 3.1
  const isElsewhere = cause?.protocol === 'SIP' && cause.code === 200;
  yield* finish(call, { reason: isElsewhere ? 'answered-elsewhere' : 'remote-hung-up', ...causeOf(request) });
}

export function* giveUpOffered(call: Machine, { isAlerting }: Offered): Step {
  if (isAlerting) return yield* leave(call, { reason: 'no-answer' });
  const error = new ImsError('call-dropped', `The preconditions were not met in ${LONGEST_PREPARATION / SECOND} s`);
  yield* leave(call, { reason: 'failed', error }, { status: 580 });
}

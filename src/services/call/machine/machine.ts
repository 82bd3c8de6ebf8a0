// A call's state machine. It does no I/O: it yields effects, and the driver carries them out.
import { ImsError } from '../../../base/errors.js';
import { tagOf } from '../../../sip/fields.js';
import type { SipMessage } from '../../../sip/message.js';
import { ALLOW, report, respond } from './basics.js';
import { advanceLeg, onAck, onChangeRequest, onChangeResult, onChangeTimer } from './changes.js';
import { followEarlyMedia, noteAuthorisation } from './early-media.js';
import { causeOf, finish, isNormal, leave, peerLost } from './ending.js';
import { advanceOffered, giveUpOffered, onCancelled, onInvited, onPrack, repeatProvisional, ring } from './incoming.js';
import { dial, giveUpCalling, onInviteResult } from './outgoing.js';
import { expire, SHORTEST_SESSION } from './session-timer.js';
import { failTransfer, notifyReferrer, onNotify, onRefer, onReferResult, refer } from './transfer.js';
import type { Config, Event, Incoming, Leg, Machine, Step, TimerName } from './types.js';

export function createMachine(config: Config, isCaller: boolean): Machine {
  return {
    ...{ config, isCaller, phase: { name: 'new' }, legs: new Map(), reservation: 'none', hasBeenReferred: false },
    hold: { wanted: false, ours: false, theirs: false },
    session: { interval: config.sessionExpires, minimum: SHORTEST_SESSION, isOursToRefresh: false, isDue: false },
  };
}

export function* step(call: Machine, event: Event): Step {
  yield* passOnTokens(messageIn(event));
  if (!(yield* onDialogEvent(call, event)) && call.phase.name !== 'ended') yield* onCallEvent(call, event);
  // Whatever happened may have cleared the way for something that was waiting.
  for (const leg of liveLegs(call)) yield* advanceLeg(call, leg);
  if (call.phase.name === 'offered') yield* advanceOffered(call, call.phase);
  if (call.phase.name === 'calling') yield* followEarlyMedia(call, call.phase);
}

function liveLegs({ phase, legs }: Machine): Leg[] {
  return phase.name === 'calling' ? [...legs.values()] : 'leg' in phase ? [phase.leg] : [];
}

function messageIn(event: Event): SipMessage | undefined {
  if (event.type === 'invited') return event.invite.request;
  if (event.type === 'request') return event.incoming.request;
  return event.type === 'result' && !(event.result instanceof ImsError) ? event.result : undefined;
}

/** RFC 3313 */
function* passOnTokens(message: SipMessage | undefined): Step {
  const tokens = message?.headers.list('P-Media-Authorization') ?? [];
  if (tokens.length > 0) yield report({ type: 'authorization', tokens });
}

/** These count even when the call has ended. Returns whether it was one of them. */
function* onDialogEvent(call: Machine, event: Event): Step<boolean> {
  if (event.type === 'request') yield* onRequest(call, event.incoming);
  else if (event.type === 'ack') yield* onAck(call, event.invite, event.ack);
  else if (event.type === 'referral-outcome') yield* notifyReferrer(call, event.status);
  else if (event.type === 'result') {
    const { purpose, result } = event;
    if (purpose.kind === 'invite') yield* onInviteResult(call, purpose.opening, result);
    else if (purpose.kind === 'change') yield* onChangeResult(call, purpose, result);
    else if (purpose.kind === 'refer') yield* onReferResult(call, result);
    else if (purpose.kind === 'prack') purpose.leg.unansweredPracks--;
    if ('leg' in purpose && !(result instanceof ImsError)) noteAuthorisation(purpose.leg, result);
  } else return false;
  return true;
}

function* onCallEvent(call: Machine, event: Event): Step {
  const { phase } = call;
  switch (event.type) {
    case 'dial':
      return yield* dial(call, event.invitation);
    case 'invited':
      return yield* onInvited(call, event.invite, event.isSecondCall);
    case 'cancelled':
      if (phase.name === 'offered') yield* onCancelled(call, phase, event.cancel);
      return;
    case 'timer':
      return yield* onTimer(call, event.name);
    case 'reserved':
      call.reservation = 'done';
      return;
    case 'answer':
      if (phase.name === 'offered') phase.isAccepted = true;
      return;
    case 'hold':
      call.hold.wanted = event.holds;
      return;
    case 'transfer':
      if (phase.name === 'active') yield* refer(call, phase.leg, event.headers);
      return;
    case 'hang-up':
      return yield* leave(call, { reason: event.reason }, { cause: 'user', status: event.status });
    case 'media-timeout':
      return yield* leave(call, peerLost('No RTP or RTCP has come for 30 s'), { cause: 'media' });
    case 'line-down': {
      const error = new ImsError('not-registered', 'The registration ended during the call');
      return yield* finish(call, { reason: 'registration-lost', error });
    }
    case 'fault':
      return yield* leave(call, { reason: 'failed', error: event.error }, { status: event.status });
  }
}

function* onTimer(call: Machine, name: TimerName): Step {
  const { phase } = call;
  if (name === 'change') yield* onChangeTimer(call);
  else if (phase.name === 'calling' && name === 'setup') yield* giveUpCalling(call, phase);
  else if (phase.name === 'offered' && name === 'setup') yield* giveUpOffered(call, phase);
  else if (phase.name === 'offered' && name === 'invitation')
    yield* leave(call, { reason: 'no-answer' }, { status: 487 });
  else if (phase.name === 'offered' && name === 'provisional') yield* repeatProvisional(call, phase);
  else if (phase.name === 'offered' && name === 'ringing') yield* ring(call, phase);
  else if (phase.name === 'active' && name === 'refresh') call.session.isDue = true;
  else if (phase.name === 'active' && name === 'expiry') yield* expire(call);
  else if (phase.name === 'active' && name === 'transfer') yield* failTransfer(call);
  else if (phase.name === 'active' && name === 'referral') yield* notifyReferrer(call, 408);
}

function* onRequest(call: Machine, incoming: Incoming): Step {
  const { phase } = call;
  const { request } = incoming;
  const { method } = request;
  const leg = liveLegs(call).find(({ dialog }) => dialog.remoteTag === (tagOf(request.headers, 'From') ?? ''));
  // A request may overtake the 200 that makes its dialog, and a 481 would end the call.
  if (!leg && phase.name === 'calling' && method !== 'BYE') yield respond(incoming, 500, ['Retry-After', '1']);
  else if (!leg) yield respond(incoming, 481);
  else if (!leg.dialog.acceptSequence(request)) yield respond(incoming, 500);
  else if (method === 'BYE') yield* onBye(call, incoming);
  else if (method === 'INVITE' || method === 'UPDATE') yield* onChangeRequest(call, leg, incoming);
  else if (method === 'PRACK' && phase.name === 'offered') yield* onPrack(call, phase, incoming);
  else if (method === 'PRACK') yield respond(incoming, 481);
  else if (method === 'REFER' && phase.name === 'active') yield* onRefer(call, leg, incoming);
  else if (method === 'NOTIFY') yield* onNotify(call, incoming);
  // An empty INFO is how some gateways ask whether we are still there.
  else if (method === 'OPTIONS' || (method === 'INFO' && request.body.length === 0))
    yield respond(incoming, 200, ALLOW);
  else yield respond(incoming, 405, ALLOW);
}

function* onBye(call: Machine, incoming: Incoming): Step {
  const { phase } = call;
  const { request } = incoming;
  yield respond(incoming, 200);
  if (phase.name === 'offered') return yield* onCancelled(call, phase, request);
  // An application server that carries out a transfer may release us before it reports (TS 24.629 4.5.2.4).
  const isTransferred = call.transfer?.acceptedAs !== undefined && isNormal(causeOf(request));
  if (isTransferred) yield { type: 'settle', command: 'transfer' };
  const end = { reason: isTransferred ? 'transferred' : 'remote-hung-up', ...causeOf(request) } as const;
  // While we are calling, it has overtaken its own 200, and other forks may still ring.
  yield* phase.name === 'calling' ? leave(call, end) : finish(call, end);
}

// REFER in both roles (RFC 3515, RFC 5589, TS 24.629).
import { ImsError } from '../../../base/errors.js';
import { urisIn } from '../../../sip/fields.js';
import type { Header } from '../../../sip/headers.js';
import { reasonPhrase, type SipRequest, type SipResponse } from '../../../sip/message.js';
import { parseParameterized } from '../../../sip/parameters.js';
import { hasControlCharacter } from '../../../sip/syntax.js';
import { isSafeUri } from '../../../sip/uri.js';
import { deliveryError } from '../../delivery.js';
import { report, respond, SECOND, send, timer } from './basics.js';
import { leave } from './ending.js';
import type { Incoming, Leg, Machine, Referral, Step } from './types.js';

/** Seconds for the third party to answer. */
const PATIENCE = 180;

export function* refer(call: Machine, leg: Leg, headers: readonly Header[]): Step {
  call.transfer = {};
  yield send({ kind: 'refer' }, leg, 'REFER', [call.config.contact, ...headers]);
  yield timer('transfer', PATIENCE * SECOND);
}

export function* onReferResult(call: Machine, result: SipResponse | ImsError): Step {
  if (result instanceof ImsError) yield* failTransfer(call, result);
  else if (result.status >= 300) yield* failTransfer(call, deliveryError(result));
  else if (call.transfer) call.transfer.acceptedAs = result.cseq.sequence;
}

/** The call itself goes on. */
export function* failTransfer(call: Machine, error?: ImsError): Step {
  if (!call.transfer) return;
  call.failedTransfer = call.transfer.acceptedAs ?? call.failedTransfer;
  call.transfer = undefined;
  yield timer('transfer');
  yield {
    type: 'settle',
    command: 'transfer',
    error: error ?? new ImsError('not-delivered', 'The peer did not say how the transfer ended'),
  };
}

export function* onNotify(call: Machine, incoming: Incoming): Step {
  const { headers, body } = incoming.request;
  const event = parseParameterized(headers.get('Event') ?? '');
  if (event.value !== 'refer') return void (yield respond(incoming, 489));
  // A 481 could be taken for the end of the call (RFC 5057 5.1).
  yield respond(incoming, 200);
  // RFC 3515 2.4.6: it may be about an earlier one.
  if (!call.transfer || Number(event.parameters.get('id')) <= Number(call.failedTransfer)) return;
  const status = Number(/^SIP\/2\.0 (\d{3})/.exec(body.toString())?.[1] ?? 100);
  if (status >= 300) {
    yield* failTransfer(
      call,
      new ImsError('not-delivered', `The call to the third party ended with ${status}`, { status }),
    );
  } else if (status >= 200) {
    yield { type: 'settle', command: 'transfer' };
    yield* leave(call, { reason: 'transferred' });
  } else if (parseParameterized(headers.get('Subscription-State') ?? '').value === 'terminated')
    yield* failTransfer(call);
}

/** Of the headers in the URI only Replaces is taken, since they are the peer's text. */
function referralOf({ headers }: SipRequest): Referral | undefined {
  const targets = urisIn(headers, 'Refer-To');
  const [to = '', query] = (targets[0] ?? '').split('?');
  const embedded = [...new URLSearchParams(query?.replaceAll('+', '%2B'))];
  const replaces = embedded.find(([name]) => name.toLowerCase() === 'replaces')?.[1];
  const referrer = headers.get('Referred-By');
  const isInvite = /^INVITE$/i.test(/;method=([^;]*)/i.exec(to)?.[1] ?? 'INVITE');
  if (targets.length !== 1 || !isSafeUri(to) || !isInvite || hasControlCharacter(`${replaces}${referrer}`))
    return undefined;
  return {
    to: to.replace(/;method=[^;]*/i, ''),
    headers: {
      ...(replaces && { Replaces: replaces, Require: 'replaces' }),
      ...(referrer && { 'Referred-By': referrer }),
    },
  };
}

export function* onRefer(call: Machine, leg: Leg, incoming: Incoming): Step {
  const referral = referralOf(incoming.request);
  if (!referral) return void (yield respond(incoming, 400));
  if (call.referral) return void (yield respond(incoming, 491));
  const isTaken = yield report({ type: 'referred', referral });
  if (!isTaken) return void (yield respond(incoming, 603));
  yield respond(incoming, 202, call.config.contact);
  // RFC 3515 2.4.6
  call.referral = { leg, event: call.hasBeenReferred ? `refer;id=${incoming.request.cseq.sequence}` : 'refer' };
  call.hasBeenReferred = true;
  yield* notifyReferrer(call, 100);
}

/** The subscription outlasts a BYE (RFC 5589 4). */
export function* notifyReferrer(call: Machine, status: number): Step {
  if (!call.referral) return;
  const { leg, event } = call.referral;
  const isFinal = status >= 200;
  const headers: Header[] = [
    call.config.contact,
    ['Event', event],
    ['Subscription-State', isFinal ? 'terminated;reason=noresource' : `active;expires=${PATIENCE}`],
    ['Content-Type', 'message/sipfrag'],
  ];
  yield send({ kind: 'other' }, leg, 'NOTIFY', headers, `SIP/2.0 ${status} ${reasonPhrase(status)}\r\n`);
  yield timer('referral', isFinal ? undefined : PATIENCE * SECOND);
  if (isFinal) call.referral = undefined;
}

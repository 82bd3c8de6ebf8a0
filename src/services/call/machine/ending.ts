import { ImsError } from '../../../base/errors.js';
import type { Header } from '../../../sip/headers.js';
import type { SipMessage } from '../../../sip/message.js';
import { parseParameterized } from '../../../sip/parameters.js';
import { parseSeconds } from '../../../sip/syntax.js';
import { report, respond, send } from './basics.js';
import type { CallEnd, Leg, Machine, Step } from './types.js';

/** TS 24.229 table 7.2A.18.11-2 */
const RELEASE_CAUSES = {
  user: 'cause=1;text="User ends call"',
  media: 'cause=2;text="RTP/RTCP time-out"',
  ack: 'cause=4;text="SIP timeout - no ACK"',
  response: 'cause=5;text="SIP response time-out"',
  setup: 'cause=6;text="Call-setup time-out"',
};

export interface Farewell {
  cause?: keyof typeof RELEASE_CAUSES;
  /** For a call that is still being offered. */
  status?: number;
}

export function causeOf({ headers }: SipMessage): Pick<CallEnd, 'cause'> {
  const [text] = headers.list('Reason');
  if (!text) return {};
  const { value, parameters } = parseParameterized(text);
  return {
    cause: { protocol: value.toUpperCase(), code: parseSeconds(parameters.get('cause')), text: parameters.get('text') },
  };
}

export function isNormal({ cause }: Pick<CallEnd, 'cause'>): boolean {
  return !cause || ['SIP 200', 'Q.850 16', 'Q.850 31', 'RELEASE_CAUSE 1'].includes(`${cause.protocol} ${cause.code}`);
}

export function peerLost(why: string, cause?: ImsError): CallEnd {
  return { reason: 'peer-lost', error: new ImsError('call-dropped', why, { status: cause?.status, cause }) };
}

export function* bye(leg: Leg, headers: Header[] = []): Step {
  yield send({ kind: 'other' }, leg, 'BYE', headers);
}

/** For a call that is over at the other end too, or that nothing more can be sent for. */
export function* finish(call: Machine, end: CallEnd): Step {
  if (call.phase.name !== 'ended') call.phase = { name: 'ended' };
  yield { type: 'close-media' };
  yield report({ type: 'ended', end });
}

/** Tells the peer, in the way that the phase calls for. */
export function* leave(call: Machine, end: CallEnd, { cause, status = 480 }: Farewell = {}): Step {
  const { phase } = call;
  const headers: Header[] = cause ? [['Reason', `RELEASE_CAUSE;${RELEASE_CAUSES[cause]}`]] : [];
  if (phase.name === 'calling') yield { type: 'cancel', headers };
  else if (phase.name === 'offered') yield respond(phase.invite, status);
  else if (phase.name === 'active' && phase.leg.isConfirmed) yield* bye(phase.leg, headers);
  else if (phase.name === 'active') call.phase = { name: 'ended', owed: { leg: phase.leg, headers } };
  yield* finish(call, end);
}

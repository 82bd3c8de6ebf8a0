// RFC 4028, with TS 24.229 5.1.3.1 and 5.1.4.1.
import type { Header } from '../../../sip/headers.js';
import type { SipMessage, SipRequest, SipResponse } from '../../../sip/message.js';
import { parseParameterized } from '../../../sip/parameters.js';
import { parseSeconds } from '../../../sip/syntax.js';
import { SECOND, supports, timer } from './basics.js';
import { leave, peerLost } from './ending.js';
import type { Machine, Step } from './types.js';

export const SHORTEST_SESSION = 90;
export const MIN_SE: Header = ['Min-SE', String(SHORTEST_SESSION)];

function read({ headers }: SipMessage, name: string): { seconds?: number; refresher?: string } {
  const { value, parameters } = parseParameterized(headers.get(name) ?? '');
  return { seconds: parseSeconds(value), refresher: parameters.get('refresher')?.toLowerCase() };
}

export function sessionHeaders({ session, phase }: Machine): Header[] {
  const refresher = phase.name === 'active' ? `;refresher=${session.isOursToRefresh ? 'uac' : 'uas'}` : '';
  const minimum: Header[] = session.minimum > SHORTEST_SESSION ? [['Min-SE', String(session.minimum)]] : [];
  return [['Session-Expires', `${session.interval}${refresher}`], ...minimum];
}

/** Only a peer that knows the extension can act on a 422 (9). */
export function isTooShort(request: SipRequest): boolean {
  return (
    supports(request, 'timer') && (read(request, 'Session-Expires').seconds ?? SHORTEST_SESSION) < SHORTEST_SESSION
  );
}

/** Whether a 422 asks for more than we did, so that another try can succeed. */
export function lengthen({ session }: Machine, response: SipResponse): boolean {
  const { seconds = 0 } = read(response, 'Min-SE');
  if (response.status !== 422 || seconds <= session.interval) return false;
  session.interval = session.minimum = seconds;
  return true;
}

/** Returns the headers for the 2xx. */
export function* followRequest(call: Machine, request: SipRequest): Step<Header[]> {
  const { session } = call;
  const isKnown = supports(request, 'timer');
  const { seconds = session.interval, refresher } = read(request, 'Session-Expires');
  session.minimum = Math.max(session.minimum, read(request, 'Min-SE').seconds ?? 0);
  yield* restart(call, Math.max(seconds, session.minimum), !isKnown || refresher === 'uas', isKnown);
  const expires: Header = [
    'Session-Expires',
    `${session.interval};refresher=${session.isOursToRefresh ? 'uas' : 'uac'}`,
  ];
  return isKnown ? [expires, ['Require', 'timer']] : [expires];
}

/** Where the peer has no timer we refresh all the same, to learn if it has gone (7.2). */
export function* followResponse(call: Machine, response: SipResponse): Step {
  const { seconds, refresher } = read(response, 'Session-Expires');
  const interval = Math.max(seconds ?? call.session.interval, SHORTEST_SESSION);
  yield* restart(call, interval, seconds === undefined || refresher !== 'uas', seconds !== undefined);
}

/** 10. A session that the peer does not time has no expiry. */
function* restart({ session }: Machine, interval: number, isOursToRefresh: boolean, isAgreed: boolean): Step {
  Object.assign(session, { interval, isOursToRefresh, isDue: false });
  yield timer('refresh', isOursToRefresh ? (interval / 2) * SECOND : undefined);
  const margin = isOursToRefresh ? 0 : Math.min(32, interval / 3);
  yield timer('expiry', isAgreed ? (interval - margin) * SECOND : undefined);
}

export function* expire(call: Machine): Step {
  yield* leave(call, peerLost(`The session has not been refreshed in ${call.session.interval} s`));
}

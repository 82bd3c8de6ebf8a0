// Which fork is heard before the answer (RFC 5009 8).
import type { SipMessage } from '../../../sip/message.js';
import { report } from './basics.js';
import { listenTo } from './descriptions.js';
import type { Calling, Leg, Machine, Step } from './types.js';

/** A message without the header changes nothing. */
export function noteAuthorisation(leg: Leg, { headers }: SipMessage): void {
  const direction = headers
    .list('P-Early-Media')
    .find((value) => /^(sendrecv|sendonly|recvonly|inactive)$/i.test(value));
  if (direction) leg.mayPlayEarly = /^send/i.test(direction);
}

/** The last that the network has authorised, else the last that it has not barred. */
export function* followEarlyMedia(call: Machine, phase: Calling): Step {
  const answered = [...call.legs.values()].filter(({ remoteSdp }) => remoteSdp);
  const chosen =
    answered.findLast(({ mayPlayEarly }) => mayPlayEarly) ??
    answered.findLast(({ mayPlayEarly }) => mayPlayEarly === undefined);
  if (chosen) yield* listenTo(call, chosen);
  if (phase.hasEarlyMedia === (chosen !== undefined)) return;
  phase.hasEarlyMedia = chosen !== undefined;
  yield { type: 'start-media', flow: chosen ? 'receive' : 'none' };
  if (chosen) yield report({ type: 'early-media' });
}

// Reliable provisional responses (RFC 3262), as their receiver.
import type { SipResponse } from '../../../sip/message.js';
import { parseSeconds } from '../../../sip/syntax.js';
import { lists, send } from './basics.js';
import type { Leg, Step } from './types.js';

/** Sends the PRACK if one is due. A `stale` response is a repeat or out of order, and must be ignored (4). */
export function* acknowledgeProvisional(leg: Leg, response: SipResponse): Step<'unreliable' | 'reliable' | 'stale'> {
  const rseq = parseSeconds(response.headers.get('RSeq'));
  if (rseq === undefined || !lists(response, '100rel', 'Require')) return 'unreliable';
  const { sequence } = response.cseq;
  if (leg.lastReliable?.sequence === sequence && rseq !== leg.lastReliable.rseq + 1) return 'stale';
  leg.lastReliable = { sequence, rseq };
  leg.unansweredPracks++;
  yield send({ kind: 'prack', leg }, leg, 'PRACK', [['RAck', `${rseq} ${sequence} INVITE`]]);
  return 'reliable';
}

/** Each 2xx to an INVITE, repeated ones too (RFC 3261 13.2.2.4). */
export function* acknowledgeSuccess({ dialog }: Leg, response: SipResponse): Step {
  yield { type: 'acknowledge', ack: dialog.request('ACK', [], undefined, response.cseq.sequence) };
}

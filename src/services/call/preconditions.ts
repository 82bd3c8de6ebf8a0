// The segmented QoS preconditions of RFC 3312, as TS 24.229 6.1.2 and 6.1.3 use them.
import { audioOf } from './sdp.js';

/** The peer's own segment. */
export interface PeerQos {
  current: string;
  isMandatory: boolean;
  isMet: boolean;
  /** Whether it has asked to be told when ours is reserved. */
  wantsConfirmation: boolean;
}

export const UNKNOWN_QOS: PeerQos = { current: 'none', isMandatory: false, isMet: false, wantsConfirmation: false };

/** Its `send` is our `recv`. */
const MIRRORED: Record<string, string> = { send: 'recv', recv: 'send' };

/** A description without precondition lines leaves things as they were. */
export function readQos(sdp: string, before?: PeerQos): PeerQos | undefined {
  const text = audioOf(sdp).otherAttributes.join('\n').toLowerCase();
  const [, strength, desired] = /^des:qos (\w+) local (none|sendrecv|send|recv)/m.exec(text) ?? [];
  if (!strength) return before;
  const current = /^curr:qos local (none|sendrecv|send|recv)/m.exec(text)?.[1] ?? 'none';
  const isMandatory = strength === 'mandatory';
  return {
    current,
    isMandatory,
    isMet: !isMandatory || current === 'sendrecv' || current === desired || desired === 'none',
    wantsConfirmation: /^conf:qos remote/m.test(text),
  };
}

export function qosAttributes(isReserved: boolean, peer: PeerQos, { asksToConfirm = false } = {}): string[] {
  return [
    `curr:qos local ${isReserved ? 'sendrecv' : 'none'}`,
    `curr:qos remote ${MIRRORED[peer.current] ?? peer.current}`,
    'des:qos mandatory local sendrecv',
    `des:qos ${peer.isMandatory ? 'mandatory' : 'optional'} remote sendrecv`,
    ...(asksToConfirm && !peer.isMet ? ['conf:qos remote sendrecv'] : []),
  ];
}

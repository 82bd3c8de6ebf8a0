// What the call's signalling needs to know of a description, whoever's media stack made it.
import { type MediaDescription, parse } from 'sdp-transform';
import { withoutLongLines } from '../../media/sdp/line-limit.js';

export interface AudioFacts {
  /** Whether its writer wants to be sent audio. */
  receives: boolean;
  ipVersion?: number;
  /** Not counting digits, comfort noise and redundancy. */
  codecCount: number;
  /** The `a=` values that sdp-transform has no field for, preconditions among them. */
  otherAttributes: string[];
}

/** 13 is the static payload type of comfort noise. */
const NOT_SPEECH = ['telephone-event', 'cn', 'red', '13'];

function countCodecs({ payloads, rtp }: MediaDescription): number {
  const names = new Map(rtp.map(({ payload, codec }) => [String(payload), String(codec).toLowerCase()]));
  const listed = (String(payloads).match(/\d+/g) ?? []).map((type) => names.get(type) ?? type);
  return new Set(listed.filter((name) => !NOT_SPEECH.includes(name))).size;
}

export function audioOf(sdp: string): AudioFacts {
  const session = parse(withoutLongLines(sdp));
  const audio = session.media.find(({ type, port }) => type === 'audio' && port !== 0);
  const direction = audio?.direction ?? session.direction ?? 'sendrecv';
  const connection = audio?.connection ?? session.connection;
  // RFC 3264 8.4: the old way to hold.
  const hasAddress = connection?.ip !== '0.0.0.0';
  return {
    ipVersion: connection?.version,
    codecCount: audio ? countCodecs(audio) : 0,
    receives: hasAddress && (direction === 'sendrecv' || direction === 'recvonly'),
    otherAttributes: (audio?.invalid ?? []).map(({ value }) => value),
  };
}

// Reads the peer's SDP. No error quotes it, since it may hold keys.
import { isIP } from 'node:net';
import { type MediaDescription, parse, type SessionDescription } from 'sdp-transform';
import { canonicalHost, type Endpoint } from '../../base/endpoint.js';
import { ImsError } from '../../base/errors.js';
import { FRAME_TIME, type PayloadFormat, type SpeechFormat } from '../codecs/formats.js';
import type { MediaSettings } from '../settings.js';
import type { Direction } from '../types.js';
import { hasLongLine, LONGEST_SDP_LINE } from './line-limit.js';
import { preferredSpeech, readFormats } from './payloads.js';
import { type Crypto, joinSessionParameters, readCrypto } from './sdes.js';

export type StreamOutline = Pick<MediaDescription, 'type' | 'protocol' | 'payloads' | 'mid'>;

export interface RemoteAudio {
  /** Every m-line, and which of them is the audio that we take. */
  streams: StreamOutline[];
  index: number;
  protocol: string;
  /** Absent for `c=0.0.0.0`. */
  rtp?: Endpoint;
  rtcp?: Endpoint;
  direction: Direction;
  formats: PayloadFormat[];
  speech: SpeechFormat;
  crypto: Crypto[];
  framesPerPacket: number;
  bandwidth: Partial<Record<string, number>>;
}

/** TS 26.114 7.4.2. */
const MOST_FRAMES_PER_PACKET = 4;
const UNSPECIFIED = ['0.0.0.0', '::'];

export function incompatible(problem: string): ImsError {
  return new ImsError('media-incompatible', `The peer's SDP ${problem}`);
}

export function isSecureProfile(protocol: string): boolean {
  return protocol.startsWith('RTP/SAVP');
}

function isPort(port: unknown): port is number {
  return typeof port === 'number' && Number.isInteger(port) && port > 0 && port <= 0xffff;
}

function addresses(session: SessionDescription, media: MediaDescription, localAddress: string) {
  const given = String((media.connection ?? session.connection)?.ip);
  if (!isIP(given)) return 'gives no IP address for audio';
  const address = canonicalHost(given);
  if (UNSPECIFIED.includes(address)) return {};
  if (isIP(address) !== isIP(localAddress)) return `uses IPv${isIP(address)}, and we use IPv${isIP(localAddress)}`;
  // RFC 3605.
  const named = String(media.rtcp?.address);
  const isNamed = isIP(named) === isIP(address) && !UNSPECIFIED.includes(canonicalHost(named));
  const port = media.rtcp?.port ?? media.port + 1;
  return {
    rtp: { address, port: media.port },
    rtcp: isPort(port) ? { address: isNamed ? canonicalHost(named) : address, port } : undefined,
  };
}

/** The stream, or what is wrong with it. */
function readAudio(
  session: SessionDescription,
  media: MediaDescription,
  settings: MediaSettings,
  localAddress: string,
) {
  const protocol = String(media.protocol);
  if (!isPort(media.port)) return 'turns audio off';
  if (!/^RTP\/S?AVPF?$/.test(protocol)) return 'carries audio by neither RTP/AVP nor RTP/SAVP';
  // Keys with RTP/AVP are an offer that may be taken or left (RFC 8643).
  const crypto = settings.srtp === 'off' ? [] : readCrypto(media.crypto);
  if (isSecureProfile(protocol) && settings.srtp === 'off') return 'requires SRTP, which is off';
  if (crypto.length === 0 && (isSecureProfile(protocol) || settings.srtp === 'required')) {
    return 'has no usable a=crypto line, and SRTP is required';
  }
  const formats = readFormats(media, settings.codecs);
  const speech = preferredSpeech(formats);
  if (!speech) return `has none of ${settings.codecs.join(', ')} in a form that we support`;
  const where = addresses(session, media, localAddress);
  if (typeof where === 'string') return where;
  const packetTime = Math.min(Number(media.ptime) || FRAME_TIME, Number(media.maxptime) || Number.POSITIVE_INFINITY);
  const limits = [...(session.bandwidth ?? []), ...(media.bandwidth ?? [])];
  return {
    ...where,
    protocol,
    formats,
    speech,
    crypto,
    direction: media.direction ?? session.direction ?? 'sendrecv',
    framesPerPacket: Math.max(1, Math.min(MOST_FRAMES_PER_PACKET, Math.floor(packetTime / FRAME_TIME))),
    bandwidth: Object.fromEntries(limits.map(({ type, limit }) => [type, Number(limit)])),
  };
}

/** The first audio stream that we can take. */
export function readRemote(sdp: string, settings: MediaSettings, localAddress: string): RemoteAudio {
  if (hasLongLine(sdp)) throw incompatible(`has a line of more than ${LONGEST_SDP_LINE} characters`);
  // sdp-transform cannot read a count of ports, and only the first is of use.
  const session = parse(joinSessionParameters(sdp).replace(/^(m=\w+ \d+)\/\d+/gm, '$1'));
  if (session.media.some(({ type, protocol }) => !type || !protocol)) throw incompatible('has a malformed m-line');
  const streams = session.media.map(({ type, protocol, payloads, mid }) => ({ type, protocol, payloads, mid }));
  let problem: string | undefined;
  for (const [index, media] of session.media.entries()) {
    if (media.type !== 'audio') continue;
    const audio = readAudio(session, media, settings, localAddress);
    if (typeof audio !== 'string') return { ...audio, streams, index };
    problem ??= audio;
  }
  throw incompatible(problem ?? 'has no audio stream');
}

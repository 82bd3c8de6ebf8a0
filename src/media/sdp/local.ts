import { type MediaDescription, write } from 'sdp-transform';
import { type Endpoint, isIPv6Address } from '../../base/endpoint.js';
import { FRAME_TIME, isSpeech, type PayloadFormat } from '../codecs/formats.js';
import { SUITES } from '../rtp/srtp.js';
import type { Direction } from '../types.js';
import { bandwidthOf, headerBytes } from './payloads.js';
import type { RemoteAudio } from './remote.js';
import { type Crypto, cryptoLine } from './sdes.js';

export interface LocalAudio extends Pick<RemoteAudio, 'streams' | 'index' | 'protocol'> {
  direction: Direction;
  formats: readonly PayloadFormat[];
  crypto: readonly Crypto[];
  /** b=RS and b=RR, in bit/s (RFC 3556). */
  rtcp: { RS: number; RR: number };
  attributes: readonly string[];
}

/** TS 26.114 table 6.1. */
const MAXPTIME = 240;

/** The bytes of each packet that are not its payload. */
export function packetOverhead(address: string, crypto: readonly Crypto[]): number {
  return headerBytes(isIPv6Address(address)) + Math.max(0, ...crypto.map(({ key }) => SUITES[key.suite]));
}

function audioLine(audio: LocalAudio, { address, port }: Endpoint) {
  const { formats, crypto } = audio;
  const overhead = packetOverhead(address, crypto);
  const AS = Math.max(...formats.filter(isSpeech).map((format) => bandwidthOf(format, overhead)));
  return {
    type: 'audio',
    port,
    protocol: audio.protocol,
    mid: audio.streams[audio.index]?.mid,
    payloads: formats.map(({ payloadType }) => payloadType).join(' '),
    bandwidth: Object.entries({ AS, ...audio.rtcp }).map(([type, limit]) => ({ type, limit })),
    rtp: formats.map(({ payloadType, codec, rate, channels }) => ({
      payload: payloadType,
      codec,
      rate,
      encoding: channels,
    })),
    fmtp: formats.flatMap(({ payloadType, fmtp }) => (fmtp ? { payload: payloadType, config: fmtp } : [])),
    crypto: crypto.map(cryptoLine),
    ptime: FRAME_TIME,
    maxptime: MAXPTIME,
    direction: audio.direction,
    invalid: audio.attributes.map((value) => ({ value })),
  } as MediaDescription;
}

/** Writes our SDP, raising its version only when it changes (RFC 3264 8). */
export class DescriptionWriter {
  private version = 0;
  private latest?: string;

  constructor(
    private readonly local: Endpoint,
    private readonly sessionId: number,
  ) {}

  write(audio: LocalAudio): string {
    if (this.text(audio) !== this.latest) this.version++;
    this.latest = this.text(audio);
    return this.latest;
  }

  private text(audio: LocalAudio): string {
    const { address } = this.local;
    const ipVer = isIPv6Address(address) ? 6 : 4;
    const line = audioLine(audio, this.local);
    return write({
      version: 0,
      origin: { username: '-', sessionId: this.sessionId, sessionVersion: this.version, netType: 'IN', ipVer, address },
      name: '-',
      connection: { version: ipVer, ip: address },
      timing: { start: 0, stop: 0 },
      media: audio.streams.map((stream, index) =>
        index === audio.index ? line : { ...stream, port: 0, rtp: [], fmtp: [] },
      ),
    });
  }
}

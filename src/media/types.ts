import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import type { Network } from '../transport/network.js';

export type Direction = 'sendrecv' | 'sendonly' | 'recvonly' | 'inactive';
/** `receive` is for early media, and `both` for an answered call. */
export type Flow = 'none' | 'receive' | 'both';
export type CodecName = 'AMR-WB' | 'AMR' | 'PCMA' | 'PCMU';

export interface MediaOptions {
  /** In order of preference. Default: all that this system can code, wideband first. */
  codecs?: readonly CodecName[];
  /** `required` offers and accepts only SRTP. `optional` offers RTP and answers either. Default `off`. */
  srtp?: 'off' | 'required' | 'optional';
  /** Offers SRTP as far as the access edge (`a=3ge2ae:requested`), and makes `srtp` default to `required`. */
  edgeSecurity?: boolean;
  /** Default `pcm`. */
  format?: 'pcm' | 'encoded';
  /** Of the PCM streams, whatever the codec. Default 16000. */
  sampleRate?: 8000 | 16000 | 48000;
  /** Sends AMR comfort noise instead of speech frames during silence. Default false. */
  dtx?: boolean;
  /** Offers octet-aligned AMR too, for peers that have no other. It is accepted in any case. Default false. */
  octetAlign?: boolean;
}

export interface MediaHost {
  clock: Clock;
  random: Random;
  network: Network;
  localAddress: string;
}

export interface DescriptionExtras {
  /** Further `a=` values for the audio stream. A change in them raises the `o=` version too. */
  attributes?: readonly string[];
  /** In an offer after the first: lists every codec again, not just the one in use. */
  everyCodec?: boolean;
}

export interface EncodedFrame {
  codec: CodecName;
  /** 20 ms: G.711 bytes, or AMR in the storage format (RFC 4867 5.3). Empty where nothing arrived. */
  data: Buffer;
}

export interface MediaEvents {
  dtmf(digit: string): void;
  /** No RTP or RTCP for 30 s, in an answered call that neither end holds. */
  timeout(): void;
  /** The AMR mode to send in has changed. Only an application that supplies encoded frames has to act. */
  mode(mode: number): void;
}

/** Times are in milliseconds. */
export interface MediaStatistics {
  packetsSent: number;
  packetsReceived: number;
  packetsLost: number;
  /** Arrived after their time to be played. */
  packetsLate: number;
  /** Malformed, unauthentic, of an unknown payload type or from a stranger. */
  packetsDiscarded: number;
  /** Missing speech frames that were papered over. */
  framesConcealed: number;
  jitter: number;
  /** How long the quickest packets wait in the jitter buffer. */
  bufferDelay: number;
  /** These three come from the peer's RTCP reports. */
  roundTrip?: number;
  remotePacketsLost?: number;
  remoteJitter?: number;
  /** The AMR modes in use. */
  sendMode?: number;
  receiveMode?: number;
}

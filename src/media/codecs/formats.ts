import type { CodecName } from '../types.js';

export type AmrName = 'AMR' | 'AMR-WB';

/** Milliseconds. */
export const FRAME_TIME = 20;
export const CODEC_NAMES: readonly CodecName[] = ['AMR-WB', 'AMR', 'PCMA', 'PCMU'];

interface Mapping {
  payloadType: number;
  rate: number;
  /** As they were written, for an answer to echo. */
  channels?: number;
  fmtp?: string;
}

export interface SpeechFormat extends Mapping {
  codec: CodecName;
  isOctetAligned?: boolean;
  /** The AMR modes that may be used, rising. */
  modes?: readonly number[];
  modeChangePeriod?: number;
  changesToNeighbours?: boolean;
}

export interface EventFormat extends Mapping {
  codec: 'telephone-event';
}

export type PayloadFormat = SpeechFormat | EventFormat;

export function isAmr(codec: string): codec is AmrName {
  return codec === 'AMR' || codec === 'AMR-WB';
}

export function isSpeech(format: PayloadFormat): format is SpeechFormat {
  return format.codec !== 'telephone-event';
}

export function rateOf(codec: CodecName): number {
  return codec === 'AMR-WB' ? 16000 : 8000;
}

export function samplesPerFrame(rate: number): number {
  return (rate * FRAME_TIME) / 1000;
}

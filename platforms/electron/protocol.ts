// What passes between the preload script and the host.
import type { BridgeEvents, BridgeRequests, Failure } from './bridge.js';

export const CHANNELS = {
  /** To the host, with a name and arguments. It answers with a `Reply`. */
  request: 'ims-ue:request',
  /** To the page, with a name and details. */
  event: 'ims-ue:event',
  /** Both ways, with a call's id and samples. */
  audio: 'ims-ue:audio',
} as const;

export interface Requests extends BridgeRequests {
  openAudio(id: string): Promise<void>;
  closeAudio(id: string): Promise<void>;
}

/** Electron would reduce a thrown error to its message. */
export type Reply = { value: unknown } | { failure: Failure };

export type Emit = <Name extends keyof BridgeEvents>(name: Name, details: BridgeEvents[Name]) => void;

/** 200 ms at 48 kHz. */
export const MOST_SAMPLES = 9600;

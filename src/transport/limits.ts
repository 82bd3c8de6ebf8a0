import { MEBIBYTE } from '../base/limited-file.js';

/** What one endpoint holds at most. docs/limits.md says what happens beyond. */
export interface EndpointLimits {
  /** Open at once, in each direction. */
  transactions: number;
  /** Of the requests that its server transactions hold. */
  requestBytes: number;
  /** Those that peers have opened to one port. */
  connections: number;
  connectionsPerAddress: number;
}

export const DEVICE_LIMITS: EndpointLimits = {
  transactions: 10_000,
  requestBytes: 64 * MEBIBYTE,
  connections: 256,
  connectionsPerAddress: 64,
};

/** Written to a connection and not yet taken by the system. Beyond it the peer is not reading, and is cut off. */
export const MOST_UNSENT_BYTES = 32 * MEBIBYTE;

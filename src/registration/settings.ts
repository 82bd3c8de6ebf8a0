import type { AccessMechanism } from '../access/mechanism.js';
import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import type { SimAdapter } from '../sim/adapter.js';
import type { SipTimers } from '../sip/timers.js';
import type { Network, Transport } from '../transport/network.js';
import type { AccessNetwork } from './access-network.js';

export interface PcscfAddress {
  host: string;
  port: number;
}

/** What registration works from, all of it checked. */
export interface Settings {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: Network;
  readonly sim: SimAdapter;
  readonly mechanism: AccessMechanism;
  readonly pcscfs: readonly PcscfAddress[];
  readonly transport: Transport;
  readonly expires: number;
  readonly localAddress?: string;
  readonly mncLength?: 2 | 3;
  readonly instanceId?: string;
  readonly userAgent?: string;
  readonly timers?: Partial<SipTimers>;
  /** These two may change while registered. The tags are formatted, each with its semicolon. */
  featureTags: string;
  accessNetwork?: AccessNetwork;
}

import type { AccessOptions } from '../access/mechanism.js';
import type { MechanismName } from '../access/mechanisms.js';
import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import type { SimAdapter } from '../sim/adapter.js';
import type { Header } from '../sip/headers.js';
import type { SipTimers } from '../sip/timers.js';
import type { Network, Transport } from '../transport/network.js';
import type { AccessNetwork } from './access-network.js';
import type { PcscfAddress } from './discovery/address.js';
import type { ServiceRequest } from './line.js';
import type { Capabilities } from './unserved.js';

/** What may change while the client runs. */
export interface ChangeableSettings {
  /** Formatted, each with its semicolon. */
  featureTags: string;
  accessNetwork?: AccessNetwork;
  /** If there are none, they are discovered. */
  pcscfs: readonly PcscfAddress[];
  dhcp: readonly PcscfAddress[];
  resolvers: readonly string[];
}

/** What registration works from, all of it checked. */
export interface Settings extends ChangeableSettings {
  readonly clock: Clock;
  readonly random: Random;
  readonly network: Network;
  readonly sim?: SimAdapter;
  readonly services: { readonly capabilities: Capabilities; receive(incoming: ServiceRequest): boolean };
  /** Takes the place of the SIM's identities. */
  readonly account?: { impi: string; impu: string; domain: string };
  /** In the order in which they are tried. */
  readonly mechanisms: readonly MechanismName[];
  readonly access: AccessOptions;
  readonly transport?: Transport;
  /** How many flows to register by RFC 5626. With 0 there is one, without it. */
  readonly outboundFlows: number;
  /** Set for an emergency registration. */
  readonly emergency?: { defaultIdentity(): string | undefined };
  readonly expires: number;
  readonly localAddress?: string;
  readonly mncLength?: 2 | 3;
  readonly instanceId?: string;
  readonly requestUri?: string;
  readonly userAgent?: string;
  readonly registerHeaders: readonly Header[];
  readonly timers?: Partial<SipTimers>;
}

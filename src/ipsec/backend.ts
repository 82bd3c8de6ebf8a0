import type { Endpoint } from '../base/endpoint.js';
import type { Notice } from '../base/errors.js';
import type { Port, PortEvents } from '../transport/network.js';
import type { EspKeys, Suite } from './algorithms.js';

export type BackendName = 'xfrm' | 'userspace';
export type BackendChoice = BackendName | 'auto';

/** One direction of ESP between two ports, for UDP and TCP. */
export interface SecurityAssociation {
  readonly direction: 'in' | 'out';
  readonly spi: number;
  readonly local: Endpoint;
  readonly remote: Endpoint;
  readonly keys: EspKeys;
}

export interface InstalledSas {
  /** Sets the hard lifetime, in seconds from now. */
  setLifetime(seconds: number): Promise<void>;
  remove(): Promise<void>;
}

/**
 * ESP for one local address. A back end guarantees that:
 * - nothing enters or leaves its ports in clear, whether or not an SA is installed;
 * - replayed and altered packets are dropped;
 * - `install` adds every SA or none;
 * - `onLost` is called once if the SAs expire or someone else removes one, and never after `remove`.
 */
export interface IpsecBackend {
  readonly name: BackendName;
  openPort(port: number, events: PortEvents): Promise<Port>;
  install(sas: readonly SecurityAssociation[], lifetimeSeconds: number, onLost: () => void): Promise<InstalledSas>;
  /** For when its SAs are removed and its ports closed. */
  close(): void;
}

/** UDP-encapsulated tunnel mode, over IPv4 and towards one peer (TS 33.203 annex M). */
export interface Tunnel {
  /** The UE sends to port 4500. The P-CSCF learns the UE's port from the first packet of each set. */
  role: 'ue' | 'pcscf';
  /** Our address in the inner header, and so that of the ports. For the UE it is the NAT's. */
  innerAddress: string;
  peerAddress: string;
  /** Seconds between the packets that keep the NAT's mapping. */
  keepAlive?: number;
}

export interface BackendRequest {
  choice: BackendChoice;
  localAddress: string;
  /** The interface to keep to. */
  device?: string;
  /** Default: transport mode. */
  tunnel?: Tunnel;
  /** What it must be able to run. */
  suites: readonly Suite[];
  /** False if UDP alone would do. */
  needsTcp: boolean;
  stateDirectory: string;
  notify(notice: Notice): void;
}

export type BackendOpener = (request: BackendRequest) => Promise<IpsecBackend>;

import type { NaptrRecord, SrvRecord } from 'node:dns';
import type { Endpoint } from '../base/endpoint.js';

export const TRANSPORTS = ['udp', 'tcp', 'tls', 'wss'] as const;
export type Transport = (typeof TRANSPORTS)[number];
export type SecureTransport = 'tls' | 'wss';

export function isSecure(transport: Transport): transport is SecureTransport {
  return transport === 'tls' || transport === 'wss';
}

export interface ConnectionEvents {
  /** Over a WebSocket, each chunk is one message. */
  data(chunk: Buffer): void;
  /** The peer closed or reset it. Not called after `close()`. */
  closed(): void;
}

export interface Connection {
  readonly remote: Endpoint;
  /** Whether the peer showed a client certificate that a trusted CA signed for this name. */
  isCertifiedAs?(name: string): boolean;
  /** Must be called in the turn in which the connection is handed over. */
  listen(events: ConnectionEvents): void;
  write(bytes: Buffer): void;
  close(): void;
}

export interface PortEvents {
  datagram(bytes: Buffer, from: Endpoint): void;
  connection(connection: Connection): void;
  /** A datagram could not be sent, or ICMP says that it did not arrive. */
  undeliverable(to: Endpoint, error: unknown): void;
}

/** One port number, on UDP and TCP both. Failures are system errors, with an errno name as `code`. */
export interface Port {
  readonly local: Endpoint;
  /** Set if it has no UDP and its connections are of this kind. */
  readonly secure?: SecureTransport;
  send(bytes: Buffer, to: Endpoint): void;
  connect(to: Endpoint, signal: AbortSignal): Promise<Connection>;
  /** For a port that was opened with a peer: takes everyone's datagrams from now on. */
  forgetPeer?(): void;
  /** Connections are closed by whoever holds them. */
  close(): void;
}

/** UDP alone, for media. A datagram that cannot be sent is lost. */
export interface DatagramPort {
  readonly local: Endpoint;
  send(bytes: Buffer, to: Endpoint): void;
  /** If it has this, datagrams wait until it is called. */
  poll?(): void;
  close(): void;
}

/** `age` is how many milliseconds the datagram has waited. */
export type DatagramListener = (bytes: Buffer, from: Endpoint, age?: number) => void;

export interface Route {
  /** The one local address for sockets, SAs, Via and Contact. */
  localAddress: string;
  mtu: number;
  interfaceName?: string;
}

/** Certificates and keys are PEM. */
export interface TlsOptions {
  /** The CAs to trust instead of Node's own. */
  ca?: string | Uint8Array;
  /** Our own certificate, with its key. */
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  passphrase?: string;
  /** The name that the P-CSCF's certificate must have. Default: the one that it was found by. */
  serverName?: string;
  /** `false` accepts any certificate, and so anyone on the path. */
  verify?: boolean;
  /** Where TLS starts when sec-agree has chosen it. Default 5061. */
  port?: number;
}

export interface SecureClient {
  transport: SecureTransport;
  localAddress: string;
  /** The name or address by which the server was found. */
  host: string;
  /** Of the WebSocket's URL. */
  path?: string;
  tls: TlsOptions;
  /** The Authorization for a WebSocket's GET that got these Digest challenges. Throws if it has none. */
  authorize(challenges: readonly string[], uri: string): string;
}

/** The lookups of one search. Each rejects if the name has no such record. */
export interface Dns {
  addresses(host: string): Promise<string[]>;
  naptr(name: string): Promise<NaptrRecord[]>;
  srv(name: string): Promise<SrvRecord[]>;
  cancel(): void;
}

/** All that the SDK asks of the host's network, so that a simulation can stand in for it. */
export interface Network {
  /** With no resolvers, the system's. */
  dns(resolvers: readonly string[]): Dns;
  /** Rejects if there is no route, or none from `localAddress` when that is given. */
  route(to: Endpoint, localAddress?: string): Promise<Route>;
  /** With `peer`, datagrams from anyone else are dropped and ICMP errors are reported. */
  openPort(local: Endpoint, events: PortEvents, peer?: Endpoint): Promise<Port>;
  /** `willPoll` is for an owner that wakes often anyway, and names its port. */
  openDatagramPort(local: Endpoint, onDatagram: DatagramListener, willPoll?: boolean): Promise<DatagramPort>;
  /** It only connects, and its `local` is that of its latest connection. */
  openSecurePort(client: SecureClient): Promise<Port>;
  /** It only accepts. */
  listenSecurely(local: Endpoint, events: PortEvents, transport: SecureTransport, tls: TlsOptions): Promise<Port>;
  /** Calls back when links, addresses or routes may have changed. Returns how to stop. */
  watch(onChange: () => void): () => void;
}

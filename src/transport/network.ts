import type { Endpoint } from '../base/endpoint.js';

export type Transport = 'udp' | 'tcp';

export interface ConnectionEvents {
  data(chunk: Buffer): void;
  /** The peer closed or reset it. Not called after `close()`. */
  closed(): void;
}

export interface Connection {
  readonly remote: Endpoint;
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
  send(bytes: Buffer, to: Endpoint): void;
  connect(to: Endpoint, signal: AbortSignal): Promise<Connection>;
  /** Connections are closed by whoever holds them. */
  close(): void;
}

export interface Route {
  /** The one local address for sockets, SAs, Via and Contact. */
  localAddress: string;
  mtu: number;
  interfaceName?: string;
}

/** All that the SDK asks of the host's network, so that a simulation can stand in for it. */
export interface Network {
  resolve(host: string): Promise<string[]>;
  /** Rejects if there is no route, or none from `localAddress` when that is given. */
  route(to: Endpoint, localAddress?: string): Promise<Route>;
  /** With `peer`, datagrams from anyone else are dropped and ICMP errors are reported. */
  openPort(local: Endpoint, events: PortEvents, peer?: Endpoint): Promise<Port>;
  /** Calls back when links, addresses or routes may have changed. Returns how to stop. */
  watch(onChange: () => void): () => void;
}

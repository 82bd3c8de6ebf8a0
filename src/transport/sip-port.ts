import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { type ImsError, toImsError } from '../base/errors.js';
import { StreamFramer } from '../sip/framer.js';
import type { SipMessage } from '../sip/message.js';
import { parseMessage, skipEmptyLines } from '../sip/parser.js';
import type { EndpointLimits } from './limits.js';
import type { Connection, Port, PortEvents, Transport } from './network.js';
import { isStun } from './stun.js';

/** A local port and a remote one. */
export interface Leg {
  readonly port: SipPort;
  readonly remote: Endpoint;
}

export interface Hop extends Leg {
  readonly transport: Transport;
}

export interface SipPortEvents {
  message(message: SipMessage, hop: Hop): void;
  /** `isRequest` if it can be seen to be one, and so no answer to ours. */
  malformed(error: ImsError, hop: Hop, isRequest: boolean): void;
  /** Datagrams do not arrive, or the connection has gone. */
  broken(hop: Hop, error?: unknown): void;
}

export type PortOpener = (events: PortEvents) => Promise<Port>;

/** Turns a port's datagrams and connections into messages, and keeps one connection for each peer. */
export class SipPort {
  /** Told of each STUN message, and of empty lines by the number of their bytes. */
  onKeepAlive?: (what: Buffer | number, hop: Hop) => void;
  private port!: Port;
  private readonly connections = new Map<string, Connection>();
  private readonly attempts = new Map<string, { done: Promise<void>; abort: AbortController }>();
  private readonly holders = new Map<string, number>();
  private closed = false;

  private constructor(private readonly events: SipPortEvents) {}

  static async open(opener: PortOpener, limits: EndpointLimits, events: SipPortEvents): Promise<SipPort> {
    const self = new SipPort(events);
    self.port = await opener({
      datagram: (bytes, remote) => self.receiveWhole(bytes, { port: self, remote, transport: 'udp' }),
      connection: (connection) => (self.hasRoomFor(connection, limits) ? self.adopt(connection) : connection.close()),
      undeliverable: (remote, error) => events.broken({ port: self, remote, transport: 'udp' }, error),
    });
    return self;
  }

  get local(): Endpoint {
    return this.port.local;
  }

  get isClosed(): boolean {
    return this.closed;
  }

  /** What its connections are. */
  get stream(): Exclude<Transport, 'udp'> {
    return this.port.secure ?? 'tcp';
  }

  connectionWith(remote: Endpoint): Connection | undefined {
    return this.connections.get(formatEndpoint(remote));
  }

  forgetPeer(): void {
    if (!this.closed) this.port.forgetPeer?.();
  }

  async connect(remote: Endpoint): Promise<void> {
    const key = formatEndpoint(remote);
    if (this.closed) throw new Error('the port is closed');
    if (this.connections.has(key)) return;
    let attempt = this.attempts.get(key);
    if (!attempt) {
      const abort = new AbortController();
      const done = this.port
        .connect(remote, abort.signal)
        .then((connection) => (abort.signal.aborted ? connection.close() : this.adopt(connection)))
        .finally(() => this.attempts.get(key)?.abort === abort && this.attempts.delete(key));
      attempt = { done, abort };
      this.attempts.set(key, attempt);
    }
    await attempt.done;
  }

  /** False if it is to go on a connection and there is none. */
  send(bytes: Buffer, remote: Endpoint, transport: Transport): boolean {
    if (this.closed) return false;
    if (transport === 'udp') {
      this.port.send(bytes, remote);
      return true;
    }
    const connection = this.connections.get(formatEndpoint(remote));
    connection?.write(bytes);
    return connection !== undefined;
  }

  /** Claims the connection with a peer. It is closed when the last claim is released. */
  hold(remote: Endpoint): () => void {
    const key = formatEndpoint(remote);
    this.holders.set(key, (this.holders.get(key) ?? 0) + 1);
    return () => {
      const holders = (this.holders.get(key) ?? 1) - 1;
      if (holders > 0) this.holders.set(key, holders);
      else {
        this.holders.delete(key);
        this.drop(key);
      }
    };
  }

  disconnect(remote: Endpoint): void {
    this.drop(formatEndpoint(remote));
  }

  disconnectAll(): void {
    for (const key of [...this.connections.keys(), ...this.attempts.keys()]) this.drop(key);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.disconnectAll();
    this.port.close();
  }

  private drop(key: string): void {
    this.attempts.get(key)?.abort.abort();
    this.attempts.delete(key);
    this.connections.get(key)?.close();
    this.connections.delete(key);
  }

  /** A datagram or a WebSocket message. */
  private receiveWhole(bytes: Buffer, hop: Hop): void {
    if (this.closed) return;
    if (skipEmptyLines(bytes, 0) === bytes.length) this.onKeepAlive?.(bytes.length, hop);
    else if (isStun(bytes)) this.onKeepAlive?.(bytes, hop);
    else {
      const message = this.read(() => parseMessage(bytes), hop, bytes);
      if (message) this.events.message(message, hop);
    }
  }

  private read(parse: () => SipMessage | undefined, hop: Hop, whole?: Buffer): SipMessage | undefined {
    try {
      return parse();
    } catch (error) {
      this.events.malformed(
        toImsError(error, 'malformed-message', 'Reading a SIP message'),
        hop,
        /^[A-Z]+ .* SIP\/2\.0\r?\n/.test(whole?.toString('latin1', 0, 2048) ?? ''),
      );
      if (hop.transport === 'tcp' || hop.transport === 'tls') this.lose(hop);
      return undefined;
    }
  }

  /** Only a peer's new connection is ever refused: never our own, nor one that replaces another. */
  private hasRoomFor({ remote }: Connection, { connections, connectionsPerAddress }: EndpointLimits): boolean {
    if (this.connections.size < connectionsPerAddress || this.connectionWith(remote)) return true;
    if (this.connections.size >= connections) return false;
    const alike = [...this.connections.values()].filter((other) => other.remote.address === remote.address);
    return alike.length < connectionsPerAddress;
  }

  private adopt(connection: Connection): void {
    const key = formatEndpoint(connection.remote);
    const hop: Hop = { port: this, remote: connection.remote, transport: this.stream };
    const framer = new StreamFramer();
    const isCurrent = (): boolean => this.connections.get(key) === connection;
    this.connections.get(key)?.close();
    this.connections.set(key, connection);
    const receiveChunk = (chunk: Buffer): void => {
      framer.push(chunk);
      while (isCurrent()) {
        const message = this.read(() => framer.next(), hop);
        const emptyLines = framer.takeEmptyLines();
        if (emptyLines > 0) this.onKeepAlive?.(emptyLines, hop);
        if (!message) return;
        this.events.message(message, hop);
      }
    };
    connection.listen({
      data: hop.transport === 'wss' ? (bytes) => isCurrent() && this.receiveWhole(bytes, hop) : receiveChunk,
      closed: () => isCurrent() && this.lose(hop),
    });
  }

  private lose(hop: Hop): void {
    this.disconnect(hop.remote);
    this.events.broken(hop);
  }
}

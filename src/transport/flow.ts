import { type Endpoint, sameEndpoint } from '../base/endpoint.js';
import { isSecure, type Transport } from './network.js';
import type { Hop, Leg } from './sip-port.js';

export interface FlowOptions {
  /** Carries our requests, and over UDP our responses too. */
  client: Leg;
  /** Where the peer sends to, and so what Via and Contact name. The client leg if left out. */
  server?: Leg;
  protected: boolean;
  transport: Transport;
  mtu: number;
}

export function sameLeg(a: Leg, b: Leg): boolean {
  return a.port === b.port && sameEndpoint(a.remote, b.remote);
}

/** A path to one peer, with the transactions that are using it. */
export class Flow {
  readonly client: Leg;
  readonly server: Leg;
  readonly protected: boolean;
  readonly transport: Transport;
  /** RFC 3261 18.1.1: a larger request goes by TCP. */
  readonly largestDatagram: number;
  /** Shared by the flows that have taken each other's place. In a chain, one old flow would keep all later ones alive. */
  private lineage: { latest: Flow } = { latest: this };
  private readonly transactions = new Set<() => void>();
  private onIdle?: () => void;
  private closed = false;

  constructor(options: FlowOptions) {
    this.client = options.client;
    this.server = options.server ?? options.client;
    this.protected = options.protected;
    this.transport = options.transport;
    this.largestDatagram = Math.min(1300, options.mtu - 200);
  }

  get contact(): Endpoint {
    return this.server.port.local;
  }

  /** Itself, or the flow over newer SAs that has taken its place. */
  get latest(): Flow {
    return this.lineage.latest;
  }

  get isInEsp(): boolean {
    return this.protected && !isSecure(this.transport);
  }

  /** For a URI that is reached over this flow. Inside ESP, both UDP and TCP reach it. */
  get uriParameter(): string {
    if (this.isInEsp || this.transport === 'udp') return '';
    return `;transport=${this.transport === 'wss' ? 'ws' : this.transport}`;
  }

  get isClosed(): boolean {
    return this.closed;
  }

  takeOverFrom(previous: Flow): void {
    this.lineage = previous.lineage;
    this.lineage.latest = this;
  }

  /** The way that our requests leave. */
  hopBy(transport: Transport): Hop {
    return { port: this.client.port, remote: this.client.remote, transport };
  }

  carries(leg: Leg): boolean {
    // In clear text, a peer may send from any of its ports.
    if (!this.protected) return leg.port === this.client.port && leg.remote.address === this.client.remote.address;
    return sameLeg(leg, this.client) || sameLeg(leg, this.server);
  }

  /** Counts a transaction in. Returns how to count it out. */
  track(abort: () => void): () => void {
    this.transactions.add(abort);
    return () => {
      this.transactions.delete(abort);
      if (this.onIdle) this.whenIdle(this.onIdle);
    };
  }

  /** Calls back once, when no transaction is open, unless the flow is closed first. */
  whenIdle(action: () => void): void {
    const isIdle = this.transactions.size === 0;
    this.onIdle = isIdle ? undefined : action;
    if (isIdle) action();
  }

  /** Ends its transactions without a word to the peer. */
  close(): void {
    this.closed = true;
    this.onIdle = undefined;
    for (const abort of [...this.transactions]) abort();
  }
}

import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { toImsError } from '../base/errors.js';
import { parseEntries } from '../ipsec/sec-agree.js';
import type { SipMessage } from '../sip/message.js';
import { DEFAULT_TIMERS } from '../sip/timers.js';
import { Flow } from '../transport/flow.js';
import { answerKeepAlive } from '../transport/keep-alive.js';
import { isSecure, type Port, type PortEvents } from '../transport/network.js';
import { type IncomingRequest, type Passage, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Hop, SipPort } from '../transport/sip-port.js';
import { DirectEdge } from './direct-edge.js';
import type { Faults, NamedFault } from './faults.js';
import { IpsecEdge } from './ipsec-edge.js';
import type { LabSettings } from './options.js';
import { LAB_MTU, refusal } from './responses.js';
import type { Scscf } from './scscf.js';

/** It serves a whole rig, whose clients may all have one address. */
const LAB_LIMITS = { transactions: 1e6, requestBytes: 2 ** 30, connections: 1e5, connectionsPerAddress: 1e5 };

export interface PcscfOptions {
  index: number;
  address: string;
  settings: LabSettings;
  scscf: Scscf;
  faults: Faults;
  onPassage(passage: Passage): void;
}

/** A P-CSCF: its listening ports, and the choice of who deals with a request (TS 24.229 5.2.2.1). */
export class Pcscf {
  readonly listening: Partial<Record<'plain' | 'tls' | 'wss', SipPort>> = {};
  private readonly endpoint: SipEndpoint;
  private readonly direct: DirectEdge;
  /** By the address of the NAT that they serve, or '' for transport mode. */
  private readonly ipsecEdges = new Map<string, IpsecEdge>();
  private closed = false;

  constructor(private readonly options: PcscfOptions) {
    this.endpoint = new SipEndpoint({
      ...options.settings,
      limits: LAB_LIMITS,
      timers: DEFAULT_TIMERS,
      admit: (message, hop) => this.admit(message, hop),
      onRequest: (incoming) => this.onRequest(incoming),
      onPassage: options.onPassage,
    });
    this.direct = new DirectEdge({ ...options, endpoint: this.endpoint });
  }

  async open(): Promise<void> {
    const { network, mechanisms, tls } = this.options.settings;
    if (mechanisms.includes('aka-ipsec')) await this.ipsecEdgeFor('').ready;
    await this.listen('plain', (local, events) => network.openPort(local, events));
    for (const kind of ['tls', 'wss'] as const) {
      if (tls) await this.listen(kind, (local, events) => network.listenSecurely(local, events, kind, tls));
    }
  }

  resetConnections(): void {
    for (const port of Object.values(this.listening)) port.disconnectAll();
    for (const edge of this.ipsecEdges.values()) edge.resetConnections();
  }

  /** Forgets every UE, as after a crash. */
  async restart(): Promise<void> {
    this.endpoint.abortAll();
    this.direct.clear();
    await Promise.all([...this.ipsecEdges.values()].map((edge) => edge.clear()));
    this.resetConnections();
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const port of Object.values(this.listening)) port.close();
    this.endpoint.abortAll();
    await Promise.all([...this.ipsecEdges.values()].map((edge) => edge.close()));
  }

  private async listen(
    kind: keyof Pcscf['listening'],
    open: (local: Endpoint, events: PortEvents) => Promise<Port>,
  ): Promise<void> {
    const local = { address: this.options.address, port: this.options.settings.ports[kind] };
    const port = await this.endpoint
      .openPort((events) => open(local, events))
      .catch((error: unknown) => {
        throw toImsError(error, 'socket-failure', `Listening on ${formatEndpoint(local)}`);
      });
    port.onKeepAlive = answerKeepAlive;
    this.listening[kind] = port;
  }

  private ipsecEdgeFor(natAddress: string): IpsecEdge {
    const edge =
      this.ipsecEdges.get(natAddress) ?? new IpsecEdge({ ...this.options, endpoint: this.endpoint, natAddress });
    this.ipsecEdges.set(natAddress, edge);
    return edge;
  }

  private ipsecEdgeOwning(hop: Hop): IpsecEdge | undefined {
    return [this.ipsecEdges.get(''), this.ipsecEdges.get(hop.remote.address)].find((edge) => edge?.owns(hop.port));
  }

  private admit(message: SipMessage, hop: Hop): Flow | undefined {
    if (this.closed) return undefined;
    if (!Object.values(this.listening).includes(hop.port)) return this.ipsecEdgeOwning(hop)?.admit(message, hop);
    return new Flow({ client: hop, protected: isSecure(hop.transport), transport: hop.transport, mtu: LAB_MTU });
  }

  private onRequest(incoming: IncomingRequest): void {
    const { faults, index } = this.options;
    const edge = this.edgeFor(incoming);
    const fault = edge && faults.take(incoming.request, index, edge.isAnswer(incoming));
    if (!edge || fault === 'silence') return;
    if (typeof fault === 'object') edge.refuse(incoming, fault);
    else void this.serve(edge, incoming, fault);
  }

  private async serve(edge: IpsecEdge | DirectEdge, incoming: IncomingRequest, fault?: NamedFault): Promise<void> {
    try {
      await (incoming.request.method === 'REGISTER' ? edge.register(incoming, fault) : edge.relay(incoming, fault));
    } catch (error) {
      const { code, message } = toImsError(error, 'internal', 'The lab failed');
      incoming.respond(refusal(code === 'malformed-message' ? 400 : 500, message));
    }
  }

  private edgeFor({ request, hop }: IncomingRequest): IpsecEdge | DirectEdge | undefined {
    const owner = this.ipsecEdgeOwning(hop);
    const entries = parseEntries(request.headers.list('Security-Client'));
    const asksForIpsec = request.method === 'REGISTER' && entries.length > 0 && !isSecure(hop.transport);
    if (owner || !asksForIpsec || !this.ipsecEdges.has('')) return owner ?? this.direct;
    if (request.via.host === hop.remote.address || this.options.settings.ipsec.nat === false)
      return this.ipsecEdgeFor('');
    // TS 33.203 M.7.2: from behind a NAT, an offer without tunnel mode is dropped.
    return entries.some(({ mode }) => mode === 'UDP-enc-tun') ? this.ipsecEdgeFor(hop.remote.address) : undefined;
  }
}

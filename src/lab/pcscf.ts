import { openFreePort } from '../access/ports.js';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { toImsError } from '../base/errors.js';
import type { Host } from '../client/host.js';
import type { BackendRequest, IpsecBackend } from '../ipsec/backend.js';
import { SaSet } from '../ipsec/sa-set.js';
import { randomSpi } from '../ipsec/sec-agree.js';
import { headerLines } from '../sip/headers.js';
import type { ResponseDraft, SipMessage } from '../sip/message.js';
import { DEFAULT_TIMERS } from '../sip/timers.js';
import { Flow } from '../transport/flow.js';
import { type IncomingRequest, type Passage, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Hop, Leg, SipPort } from '../transport/sip-port.js';
import { protectedRegisterRefusal, readOffer, serverList, type UeOffer, verifyRefusal } from './agreement-checks.js';
import type { Faults, NamedFault } from './faults.js';
import type { Vector } from './hss.js';
import { credentialsOf, refusal } from './responses.js';
import type { Scscf } from './scscf.js';
import { type Association, UeLink } from './ue-link.js';

export interface PcscfOptions {
  index: number;
  local: Endpoint;
  host: Host;
  ipsec: Omit<BackendRequest, 'localAddress'>;
  scscf: Scscf;
  faults: Faults;
  onPassage(passage: Passage): void;
}

const SERVER_PORT = 6100;
/** A UE has at most three sets, and each needs its own. */
const CLIENT_PORTS = [5100, 5101, 5102];
const MTU = 1500;

const keyOf = ({ port, remote }: Leg): string => `${port.local.port} ${formatEndpoint(remote)}`;

/** A P-CSCF that terminates IPsec (TS 24.229 5.2.2.2). */
export class Pcscf {
  private readonly endpoint: SipEndpoint;
  private readonly byLeg = new Map<string, Association>();
  private readonly ports: SipPort[] = [];
  private backend?: IpsecBackend;
  /** SAs are added and removed one set at a time, in the order asked for. */
  private work: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly options: PcscfOptions) {
    this.endpoint = new SipEndpoint({
      ...options.host,
      timers: DEFAULT_TIMERS,
      admit: (message, hop) => this.admit(message, hop),
      onRequest: (incoming) => this.onRequest(incoming),
      onPassage: options.onPassage,
    });
  }

  async open(): Promise<void> {
    const { host, local, ipsec } = this.options;
    const backend = await host.openBackend({ ...ipsec, localAddress: local.address });
    this.backend = backend;
    for (const preferred of [SERVER_PORT, ...CLIENT_PORTS]) {
      const open = (port: number): Promise<SipPort> =>
        this.endpoint.openPort((events) => backend.openPort(port, events));
      this.ports.push(await openFreePort(host.random, open, preferred));
    }
    const plain = await this.endpoint
      .openPort((events) => host.network.openPort(local, events))
      .catch((error: unknown) => {
        throw toImsError(error, 'socket-failure', `Listening on ${formatEndpoint(local)}`);
      });
    this.ports.push(plain);
  }

  resetConnections(): void {
    for (const port of this.ports) port.disconnectAll();
  }

  /** Forgets every UE, as after a crash. */
  async restart(): Promise<void> {
    this.endpoint.abortAll();
    await this.inTurn(async () => {
      for (const association of new Set(this.byLeg.values())) association.link.remove(association);
    });
    await this.work;
    this.resetConnections();
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.restart();
    for (const port of this.ports) port.close();
    this.backend?.close();
  }

  private inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.work.then(change);
    this.work = result.catch(() => {});
    return result;
  }

  private admit(message: SipMessage, hop: Hop): Flow | undefined {
    if (this.closed) return undefined;
    const association = this.byLeg.get(keyOf(hop));
    if (association) {
      association.link.heardOn(association);
      // TS 33.203 7.4.2a: a temporary set carries the authentication and nothing else.
      return association !== association.link.temporary || message.method === 'REGISTER'
        ? association.set.flow
        : undefined;
    }
    if (message.method !== 'REGISTER' || hop.port.local.port !== this.options.local.port) return undefined;
    return new Flow({ client: hop, protected: false, transport: hop.transport, mtu: MTU });
  }

  private onRequest(incoming: IncomingRequest): void {
    const { request, hop, respond } = incoming;
    const { faults, index, scscf } = this.options;
    const association = this.byLeg.get(keyOf(hop));
    const fault = faults.take(request, index, association !== undefined && association === association.link.temporary);
    if (fault === 'silence') return;
    if (typeof fault === 'object') this.refuse(incoming, association, fault);
    else if (request.method === 'REGISTER') {
      this.register(incoming, association, fault).catch((error: unknown) =>
        respond(refusal(500, toImsError(error, 'internal', 'The P-CSCF failed').message)),
      );
    } else if (association) {
      const mismatch = verifyRefusal(request, association);
      if (mismatch) respond(mismatch);
      else scscf.serve(incoming, association.link, fault);
    }
  }

  /** TS 33.203 7.4.2a: a failed re-authentication is reported on the old set, and the new one goes. */
  private refuse({ respond }: IncomingRequest, association: Association | undefined, response: ResponseDraft): void {
    const isTemporary = association !== undefined && association === association.link.temporary;
    respond(response, isTemporary ? association.link.origin?.set.flow : undefined);
    if (isTemporary) association.link.removeSoon(association);
  }

  private async register(incoming: IncomingRequest, association?: Association, fault?: NamedFault): Promise<void> {
    const { request, respond } = incoming;
    const offer = readOffer(request, this.options.ipsec.suites);
    if ('status' in offer) return this.refuse(incoming, association, offer);
    const problem = association && protectedRegisterRefusal(request, association, offer);
    if (problem) return this.refuse(incoming, association, problem);

    const link = association?.link ?? this.linkFor(incoming, offer);
    const protection = association ? (association === link.temporary ? 'temporary' : 'established') : 'none';
    link.isRegistering = true;
    const { response, vector, expires } = this.options.scscf.register(request, link, protection, fault);
    link.isRegistering = false;
    if (vector) {
      const list = await this.inTurn(() => this.setUp(incoming, link, offer, vector));
      link.origin = association;
      const securityServer = headerLines('Security-Server', fault === 'no-security-server' ? [] : list);
      respond({ ...response, headers: [...(response.headers ?? []), ...securityServer] });
    } else if (association && expires !== undefined) {
      link.confirm(association, expires);
      respond(response);
    } else this.refuse(incoming, association, response);
  }

  /** An unprotected REGISTER from the same server port continues an attempt, as after a resynchronisation. */
  private linkFor({ request, hop }: IncomingRequest, { parameters }: UeOffer): UeLink {
    const { host } = this.options;
    const impi = credentialsOf(request).get('username') ?? '';
    const remote = { address: hop.remote.address, port: parameters.portS };
    const known = this.ports.map((port) => this.byLeg.get(keyOf({ port, remote }))?.link).find(Boolean);
    if (known?.impi === impi) return known;
    return new UeLink(impi, hop.transport, {
      clock: host.clock,
      timers: DEFAULT_TIMERS,
      endpoint: this.endpoint,
      serverPort: this.ports[0] ?? hop.port,
      remove: (association) => this.remove(association),
    });
  }

  /** Replaces the link's temporary set. Returns the Security-Server list. */
  private async setUp(
    { request, hop }: IncomingRequest,
    link: UeLink,
    offer: UeOffer,
    keys: Vector,
  ): Promise<string[]> {
    const { host, ipsec } = this.options;
    const { backend } = this;
    const replaced = link.temporary;
    link.remove(replaced);
    await replaced?.set.close();
    const peer = { ...offer.parameters, address: hop.remote.address };
    const [serverPort, ...clientPorts] = this.ports.slice(0, 1 + CLIENT_PORTS.length);
    const isFree = (port: SipPort, remotePort: number): boolean =>
      !this.byLeg.has(keyOf({ port, remote: { address: peer.address, port: remotePort } }));
    const clientPort = clientPorts.find((port) => isFree(port, peer.portS));
    if (this.closed || !backend || !serverPort || !clientPort) throw new Error('no protected port is free');
    // TS 33.203 7.1 rule 3
    if (!isFree(serverPort, peer.portC)) throw new Error("the UE's client port is already in the SA table");

    const spiC = randomSpi(host.random, [peer.spiC, peer.spiS]);
    const spiS = randomSpi(host.random, [peer.spiC, peer.spiS, spiC]);
    const own = { clientPort, serverPort, spiC, spiS };
    const plan = { role: 'pcscf', own, peer, suite: offer.suite, transport: link.transport, mtu: MTU } as const;
    const onLost = (lost: SaSet): void => link.remove(link.associations.find(({ set }) => set === lost));
    const set = await SaSet.install(plan, keys, { backend, clock: host.clock, onLost });
    const securityServer = serverList(ipsec.suites, {
      spiC,
      spiS,
      portC: clientPort.local.port,
      portS: serverPort.local.port,
    });
    link.temporary = { link, set, securityServer, securityClient: request.headers.list('Security-Client') };
    for (const leg of [set.flow.client, set.flow.server]) this.byLeg.set(keyOf(leg), link.temporary);
    return securityServer;
  }

  private remove({ set }: Association): void {
    for (const leg of [set.flow.client, set.flow.server]) this.byLeg.delete(keyOf(leg));
    const closing = set.close().catch(() => {});
    this.work = this.work.then(() => closing);
  }
}

import { openFreePort } from '../access/ports.js';
import { formatEndpoint } from '../base/endpoint.js';
import type { SessionKeys } from '../ipsec/algorithms.js';
import type { IpsecBackend } from '../ipsec/backend.js';
import { SaSet } from '../ipsec/sa-set.js';
import { type IpsecMode, randomSpi } from '../ipsec/sec-agree.js';
import { headerLines } from '../sip/headers.js';
import type { ResponseDraft, SipMessage } from '../sip/message.js';
import { DEFAULT_TIMERS } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import { answerKeepAlive } from '../transport/keep-alive.js';
import type { IncomingRequest, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Hop, Leg, SipPort } from '../transport/sip-port.js';
import { protectedRegisterRefusal, readOffer, serverList, type UeOffer, verifyRefusal } from './agreement-checks.js';
import type { NamedFault } from './faults.js';
import type { LabSettings } from './options.js';
import { credentialsOf, LAB_MTU } from './responses.js';
import type { Scscf } from './scscf.js';
import { type Association, UeLink } from './ue-link.js';

export interface IpsecEdgeOptions {
  address: string;
  /** The NAT whose UEs it serves in tunnel mode, or '' for transport mode. */
  natAddress: string;
  settings: LabSettings;
  scscf: Scscf;
  endpoint: SipEndpoint;
}

const SERVER_PORT = 6100;
/** A UE has at most three sets, and each needs its own. */
const CLIENT_PORTS = [5100, 5101, 5102];

const keyOf = ({ port, remote }: Leg): string => `${port.local.port} ${formatEndpoint(remote)}`;

/** The part of a P-CSCF that terminates IPsec (TS 24.229 5.2.2.2), on protected ports of its own. */
export class IpsecEdge {
  readonly ready: Promise<void>;
  private readonly mode: IpsecMode;
  private readonly byLeg = new Map<string, Association>();
  private readonly ports: SipPort[] = [];
  private backend?: IpsecBackend;
  /** SAs are added and removed one set at a time, in the order asked for. */
  private work: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly options: IpsecEdgeOptions) {
    this.mode = options.natAddress ? 'UDP-enc-tun' : 'trans';
    this.ready = this.inTurn(() => this.open());
  }

  owns(port: SipPort): boolean {
    return this.ports.includes(port);
  }

  resetConnections(): void {
    for (const port of this.ports) port.disconnectAll();
  }

  async clear(): Promise<void> {
    await this.inTurn(async () => {
      for (const association of new Set(this.byLeg.values())) association.link.remove(association);
    });
    await this.work;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.clear();
    for (const port of this.ports) port.close();
    this.backend?.close();
  }

  admit(message: SipMessage, hop: Hop): Flow | undefined {
    const association = this.byLeg.get(keyOf(hop));
    association?.link.heardOn(association);
    // TS 33.203 7.4.2a: a temporary set carries the authentication and nothing else.
    return association !== association?.link.temporary || message.method === 'REGISTER'
      ? association?.set.flow
      : undefined;
  }

  isAnswer({ hop }: IncomingRequest): boolean {
    const association = this.byLeg.get(keyOf(hop));
    return association !== undefined && association === association.link.temporary;
  }

  /** TS 33.203 7.4.2a: a failed re-authentication is reported on the old set, and the new one goes. */
  refuse(incoming: IncomingRequest, response: ResponseDraft): void {
    const temporary = this.isAnswer(incoming) ? this.byLeg.get(keyOf(incoming.hop)) : undefined;
    incoming.respond(response, temporary?.link.origin?.set.flow);
    temporary?.link.removeSoon(temporary);
  }

  relay(incoming: IncomingRequest, fault?: NamedFault): void {
    const association = this.byLeg.get(keyOf(incoming.hop));
    const mismatch = association && verifyRefusal(incoming.request, association);
    if (mismatch) incoming.respond(mismatch);
    else if (association) this.options.scscf.serve(incoming, association.link, 'aka-ipsec', fault);
  }

  async register(incoming: IncomingRequest, fault?: NamedFault): Promise<void> {
    const { request, hop, respond } = incoming;
    const { settings, scscf } = this.options;
    if (this.ports.length <= CLIENT_PORTS.length) await this.ready;
    const association = this.byLeg.get(keyOf(hop));
    const offer = readOffer(request, settings.ipsec.suites, this.mode);
    if ('status' in offer) return this.refuse(incoming, offer);
    const problem = association && protectedRegisterRefusal(request, association, offer);
    if (problem) return this.refuse(incoming, problem);

    const link = association?.link ?? this.linkFor(incoming, offer);
    const protection = association ? (association === link.temporary ? 'temporary' : 'established') : 'none';
    const { response, keys, expires } = scscf.register(request, link, { mechanism: 'aka-ipsec', protection }, fault);
    if (keys) {
      const list = await this.inTurn(() => this.setUp(incoming, link, offer, keys));
      link.origin = association;
      const securityServer = headerLines('Security-Server', fault === 'no-security-server' ? [] : list);
      respond({ ...response, headers: [...(response.headers ?? []), ...securityServer] });
    } else if (association && expires !== undefined) {
      link.confirm(association, expires);
      respond(response);
    } else this.refuse(incoming, response);
  }

  private async open(): Promise<void> {
    const { settings, address, natAddress, endpoint } = this.options;
    const { ipsec, stateDirectory, notify, random } = settings;
    const backend = await settings.openBackend({
      ...{
        choice: ipsec.backend,
        suites: ipsec.suites,
        localAddress: address,
        needsTcp: false,
        stateDirectory,
        notify,
      },
      tunnel: natAddress ? { role: 'pcscf', innerAddress: address, peerAddress: natAddress } : undefined,
    });
    this.backend = backend;
    const open = (number: number): Promise<SipPort> => endpoint.openPort((events) => backend.openPort(number, events));
    for (const preferred of [SERVER_PORT, ...CLIENT_PORTS]) {
      const port = await openFreePort(random, open, preferred);
      port.onKeepAlive = answerKeepAlive;
      this.ports.push(port);
    }
  }

  private inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.work.then(change);
    this.work = result.catch(() => {});
    return result;
  }

  /** An unprotected REGISTER from the same server port continues an attempt, as after a resynchronisation. */
  private linkFor({ request, hop }: IncomingRequest, { parameters }: UeOffer): UeLink {
    const { settings, endpoint } = this.options;
    const impi = credentialsOf(request).get('username') ?? '';
    const remote = { address: hop.remote.address, port: parameters.portS };
    const known = this.ports.map((port) => this.byLeg.get(keyOf({ port, remote }))?.link).find(Boolean);
    if (known?.impi === impi) return known;
    return new UeLink(impi, hop.transport, {
      clock: settings.clock,
      timers: DEFAULT_TIMERS,
      endpoint,
      serverPort: this.ports[0] ?? hop.port,
      remove: (association) => this.remove(association),
    });
  }

  /** Replaces the link's temporary set. Returns the Security-Server list. */
  private async setUp(
    { request, hop }: IncomingRequest,
    link: UeLink,
    offer: UeOffer,
    keys: SessionKeys,
  ): Promise<string[]> {
    const { clock, random, ipsec } = this.options.settings;
    const { backend } = this;
    const peer = { ...offer.parameters, address: hop.remote.address };
    const [serverPort, ...clientPorts] = this.ports;
    const holderOf = (port: SipPort, remotePort: number): Association | undefined =>
      this.byLeg.get(keyOf({ port, remote: { address: peer.address, port: remotePort } }));
    // A set that only lingers gives way, since the next UE at its address may draw the same port.
    const rival = serverPort && holderOf(serverPort, peer.portC);
    for (const replaced of [link.temporary, rival?.link.isRetiring(rival) ? rival : undefined]) {
      replaced?.link.remove(replaced);
      await replaced?.set.close();
    }
    const clientPort = clientPorts.find((port) => !holderOf(port, peer.portS));
    if (this.closed || !backend || !serverPort || !clientPort) throw new Error('no protected port is free');
    // TS 33.203 7.1 rule 3
    if (holderOf(serverPort, peer.portC)) throw new Error("the UE's client port is already in the SA table");

    const spiC = randomSpi(random, [peer.spiC, peer.spiS]);
    const spiS = randomSpi(random, [peer.spiC, peer.spiS, spiC]);
    const own = { clientPort, serverPort, spiC, spiS };
    const plan = { role: 'pcscf', own, peer, suite: offer.suite, transport: link.transport, mtu: LAB_MTU } as const;
    const onLost = (lost: SaSet): void => link.remove(link.associations.find(({ set }) => set === lost));
    const set = await SaSet.install(plan, keys, { backend, clock, onLost });
    const securityServer = serverList(ipsec.suites, this.mode, {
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

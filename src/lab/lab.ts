import { isIP } from 'node:net';
import { EventEmitter } from 'eventemitter3';
import { canonicalHost, formatEndpoint } from '../base/endpoint.js';
import { ImsError, type Notice } from '../base/errors.js';
import { randomToken } from '../base/random.js';
import { defaultStateDirectory } from '../base/state-files.js';
import { checkKeys, listOf, positiveInteger, refuse } from '../client/checks.js';
import { type Host, hostOf } from '../client/host.js';
import { checkIpsecOptions, type IpsecOptions } from '../client/options.js';
import type { SipResponse } from '../sip/message.js';
import { type TracedMessage, traceOf } from '../trace/trace.js';
import { Faults, type LabFault } from './faults.js';
import { type LabSubscriber, Subscriber } from './hss.js';
import { Pcscf } from './pcscf.js';
import type { Binding, EndingEvent } from './registrar.js';
import { Scscf } from './scscf.js';

export interface LabOptions {
  /** Local IP addresses, one for each P-CSCF. */
  address: string | readonly string[];
  /** The unprotected port. Default 5060. */
  port?: number;
  subscribers: readonly LabSubscriber[];
  /** As for the client. The order of the algorithms is the lab's preference. */
  ipsec?: IpsecOptions;
  /** The most seconds that it grants. Default 3600. */
  expires?: number;
  /** A shorter request gets a 423. Default 1. */
  minExpires?: number;
  /** Authenticates every refresh and de-registration too. */
  challengeAlways?: boolean;
  stateDirectory?: string;
  onNotice?: (notice: Notice) => void;
}

export interface LabBinding {
  imsi: string;
  identities: string[];
  contact: string;
  /** Seconds left. */
  expires: number;
}

export interface LabRequest {
  /** Any but INVITE. */
  method: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
  /** Default: the one that the device registered by. */
  transport?: 'udp' | 'tcp';
}

const KEYS = [
  'address',
  'port',
  'subscribers',
  'ipsec',
  'expires',
  'minExpires',
  'challengeAlways',
  'stateDirectory',
  'onNotice',
];

/** A small IMS core: P-CSCFs, one S-CSCF and an HSS, which misbehave on command. */
export class Lab extends EventEmitter<{ sip: (message: TracedMessage) => void }> {
  /** What to give a client as `pcscf`. */
  readonly pcscf: string[];
  readonly #host: Host;
  readonly #subscribers: Map<string, Subscriber>;
  readonly #scscf: Scscf;
  readonly #pcscfs: Pcscf[];
  readonly #faults = new Faults();

  private constructor(options: LabOptions) {
    super();
    checkKeys('Lab.start()', options, KEYS);
    const addresses = listOf(options.address) ?? [];
    const port = positiveInteger('port', options.port) ?? 5060;
    if (addresses.length === 0 || !addresses.every((address) => isIP(address))) refuse('address must be an IP address');
    if (port > 65535) refuse('port must be at most 65535');
    if (!Array.isArray(options.subscribers)) refuse('subscribers must be a list');
    const host = hostOf(options);
    const subscribers = options.subscribers.map(
      (entry, index) => new Subscriber(entry, `Subscriber ${index + 1}`, host.random),
    );
    const { backend, suites } = checkIpsecOptions(options.ipsec);
    const { stateDirectory = defaultStateDirectory(), onNotice: notify = (): void => {} } = options;
    const locals = addresses.map((address) => ({ address: canonicalHost(address), port }));

    this.pcscf = locals.map(formatEndpoint);
    this.#host = host;
    this.#subscribers = new Map(subscribers.map((subscriber) => [subscriber.imsi, subscriber]));
    this.#scscf = new Scscf({
      ...host,
      subscribers,
      maxExpires: positiveInteger('expires', options.expires) ?? 3600,
      minExpires: positiveInteger('minExpires', options.minExpires) ?? 1,
      challengeAlways: options.challengeAlways ?? false,
    });
    const shared = { host, scscf: this.#scscf, faults: this.#faults };
    this.#pcscfs = locals.map(
      (local, index) =>
        new Pcscf({
          ...shared,
          index,
          local,
          ipsec: { choice: backend, suites, needsTcp: false, stateDirectory, notify },
          onPassage: (passage) => this.listenerCount('sip') > 0 && this.emit('sip', traceOf(passage)),
        }),
    );
  }

  static async start(options: LabOptions): Promise<Lab> {
    const lab = new Lab(options);
    try {
      for (const pcscf of lab.#pcscfs) await pcscf.open();
    } catch (error) {
      await lab.close();
      throw error;
    }
    return lab;
  }

  get bindings(): LabBinding[] {
    const { registrar } = this.#scscf;
    return [...this.#subscribers.values()]
      .flatMap((subscriber) => registrar.bindingsOf(subscriber))
      .map((binding) => ({
        imsi: binding.subscriber.imsi,
        identities: [...binding.identities],
        contact: binding.contact.uri,
        expires: registrar.secondsLeft(binding),
      }));
  }

  /** Makes coming requests go wrong. Returns how to call it off. */
  inject(fault: LabFault): () => void {
    return this.#faults.add(fault);
  }

  /** Challenges the subscriber's next REGISTER. With `seconds`, shortens the registration to that (TS 24.229 5.4.1.6). */
  reauthenticate(imsi: string, seconds?: number): void {
    this.#subscriber(imsi).mustAuthenticate = true;
    if (seconds === undefined) return;
    for (const binding of this.#bindingsOf(imsi)) this.#scscf.registrar.setExpiry(binding, seconds, 'shortened');
  }

  /** De-registers the subscriber, or just the set with `identity`, and says so in a NOTIFY. */
  terminate(imsi: string, event: EndingEvent, options: { retryAfter?: number; identity?: string } = {}): void {
    const { retryAfter, identity } = options;
    for (const binding of this.#bindingsOf(imsi)) {
      if (!identity || binding.identities.includes(identity)) this.#scscf.registrar.end(binding, event, retryAfter);
    }
  }

  /** Sends a request to the subscriber's newest contact. */
  async request(imsi: string, { method, headers = {}, body, transport }: LabRequest): Promise<SipResponse> {
    const binding = this.#bindingsOf(imsi).at(-1);
    if (!binding) throw new ImsError('invalid-state', `${imsi} is not registered`);
    const token = (): string => randomToken(this.#host.random);
    const all = {
      From: `<sip:lab@${binding.subscriber.domain}>;tag=${token()}`,
      To: `<${binding.identities[0]}>`,
      'Call-ID': token(),
      CSeq: `1 ${method}`,
      ...headers,
    };
    const draft = { method, uri: binding.contact.uri, headers: Object.entries(all), body: body && Buffer.from(body) };
    return binding.link.send(draft, transport);
  }

  resetConnections(): void {
    for (const pcscf of this.#pcscfs) pcscf.resetConnections();
  }

  /** Makes the S-CSCF forget its registrations, or the P-CSCFs their SAs, without telling anyone. */
  async restart(node: 'pcscf' | 'scscf'): Promise<void> {
    if (node === 'scscf') this.#scscf.clear();
    else await Promise.all(this.#pcscfs.map((pcscf) => pcscf.restart()));
  }

  async close(): Promise<void> {
    this.#scscf.clear();
    await Promise.all(this.#pcscfs.splice(0).map((pcscf) => pcscf.close()));
  }

  #subscriber(imsi: string): Subscriber {
    return this.#subscribers.get(imsi) ?? refuse(`The lab has no subscriber ${imsi}`);
  }

  #bindingsOf(imsi: string): Binding[] {
    return this.#scscf.registrar.bindingsOf(this.#subscriber(imsi));
  }
}

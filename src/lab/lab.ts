import { EventEmitter } from 'eventemitter3';
import { shielded } from '../base/emitter.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import { randomToken } from '../base/random.js';
import { refuse } from '../client/checks.js';
import type { SipResponse } from '../sip/message.js';
import { type TracedMessage, traceOf } from '../trace/trace.js';
import { Faults, type LabFault } from './faults.js';
import type { Subscriber } from './hss.js';
import { type LabOptions, type LabSettings, labSettingsOf } from './options.js';
import { Pcscf } from './pcscf.js';
import type { Binding, EndingEvent } from './registrar.js';
import { Scscf } from './scscf.js';
import { ECHO_NUMBER } from './services/echo.js';
import { SMSC_NUMBER } from './services/sms-centre.js';

export interface LabBinding {
  imsi?: string;
  impi: string;
  identities: string[];
  contact: string;
  /** Seconds left. */
  expires: number;
}

/** From a number or a name, or a finished SMS-DELIVER or SMS-STATUS-REPORT. */
export type LabSms = { from: string; content: string | Uint8Array } | { tpdu: Uint8Array };

export interface LabRequest {
  /** Any but INVITE. */
  method: string;
  headers?: Record<string, string>;
  body?: Uint8Array;
  /** Default: the one that the device registered by. */
  transport?: 'udp' | 'tcp';
}

/** A small IMS core: P-CSCFs, one S-CSCF and an HSS, which misbehave on command. A `user` is an IMSI or a private identity. */
export class Lab extends EventEmitter<{ sip: (message: TracedMessage) => void }> {
  /** The number of its SMS centre. */
  readonly smsc = SMSC_NUMBER;
  /** The number that sends back what it hears. */
  readonly echo = ECHO_NUMBER;
  readonly #settings: LabSettings;
  readonly #subscribers: Map<string | undefined, Subscriber>;
  readonly #scscf: Scscf;
  readonly #pcscfs: Pcscf[];
  readonly #faults = new Faults();

  private constructor(options: LabOptions) {
    super();
    const settings = labSettingsOf(options);
    this.#settings = settings;
    this.#subscribers = new Map(settings.subscribers.flatMap((one) => [one.imsi, one.impi].map((name) => [name, one])));
    this.#scscf = new Scscf(settings);
    this.#pcscfs = settings.addresses.map(
      (address, index) =>
        new Pcscf({
          ...{ index, address, settings, scscf: this.#scscf, faults: this.#faults },
          onPassage: (passage) => this.listenerCount('sip') > 0 && shielded(() => this.emit('sip', traceOf(passage))),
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

  /** What to give a client as `pcscf`, for UDP and TCP, for TLS, and for secure WebSocket. */
  get pcscf(): string[] {
    return this.#listening('plain', '');
  }

  get tls(): string[] {
    return this.#listening('tls', 'tls://');
  }

  get wss(): string[] {
    return this.#listening('wss', 'wss://');
  }

  /** In PEM. Unless the application gave it, this is what to give a client as `tls.ca`. */
  get certificate(): string | undefined {
    const { tls } = this.#settings;
    return tls?.cert && Buffer.from(tls.cert).toString();
  }

  get bindings(): LabBinding[] {
    const { registrar } = this.#scscf;
    return this.#settings.subscribers
      .flatMap((subscriber) => registrar.bindingsOf(subscriber))
      .map((binding) => ({
        imsi: binding.subscriber.imsi,
        impi: binding.subscriber.impi,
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
  reauthenticate(user: string, seconds?: number): void {
    this.#subscriber(user).mustAuthenticate = true;
    if (seconds === undefined) return;
    for (const binding of this.#bindingsOf(user)) this.#scscf.registrar.setExpiry(binding, seconds, 'shortened');
  }

  /** De-registers the subscriber, or just the set with `identity`, and says so in a NOTIFY. */
  terminate(user: string, event: EndingEvent, options: { retryAfter?: number; identity?: string } = {}): void {
    const { retryAfter, identity } = options;
    for (const binding of this.#bindingsOf(user)) {
      if (!identity || binding.identities.includes(identity)) this.#scscf.registrar.end(binding, event, retryAfter);
    }
  }

  /** Sends a request to the subscriber's newest contact. */
  async request(user: string, { method, headers = {}, body, transport }: LabRequest): Promise<SipResponse> {
    const binding = this.#reach(user);
    const token = (): string => randomToken(this.#settings.random);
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

  /** Resolves when the device has acknowledged every part. It is kept for as long as that takes. */
  sendSms(user: string, sms: LabSms): Promise<void> {
    const centre = this.#scscf.switchboard.sms;
    const subscriber = this.#subscriber(user);
    return 'tpdu' in sms
      ? centre.sendTpdu(subscriber, Buffer.from(sms.tpdu))
      : centre.send(subscriber, sms.from, sms.content);
  }

  /** Starts USSD from the network. With `expectsReply` it resolves with the user's answer. */
  async sendUssd(user: string, text: string, { expectsReply = false } = {}): Promise<string | undefined> {
    return this.#scscf.switchboard.ussd.prompt(this.#reach(user), text, expectsReply ? 'Request' : 'Notify');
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
    this.#scscf.switchboard.close();
    await Promise.all(this.#pcscfs.splice(0).map((pcscf) => pcscf.close()));
  }

  #listening(kind: keyof Pcscf['listening'], scheme: string): string[] {
    return this.#pcscfs.flatMap(({ listening }) =>
      listening[kind] ? scheme + formatEndpoint(listening[kind].local) : [],
    );
  }

  #subscriber(user: string): Subscriber {
    return this.#subscribers.get(user) ?? refuse(`The lab has no subscriber ${user}`);
  }

  #reach(user: string): Binding {
    const binding = this.#scscf.directory.bindingOf(this.#subscriber(user));
    if (!binding) throw new ImsError('invalid-state', `${user} is not registered`);
    return binding;
  }

  #bindingsOf(user: string): Binding[] {
    return this.#scscf.registrar.bindingsOf(this.#subscriber(user));
  }
}

// The interface on which messages, SMS, USSD, subscriptions and calls are built, and on which an application can build.
import type { Clock } from '../base/clock.js';
import { ImsError, type Notice, toImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import type { FeatureTags } from '../registration/contact.js';
import type { Line, OriginOptions, ServiceRequest } from '../registration/line.js';
import { type Capabilities, OWN_CAPABILITIES } from '../registration/unserved.js';
import type { Header } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';
import { isToken } from '../sip/syntax.js';
import type { Network } from '../transport/network.js';
import { refuse } from './checks.js';

/** What it lists is added to the registration, to Allow and to the answer to OPTIONS. */
export interface Service extends Partial<Capabilities> {
  featureTags?: FeatureTags;
  /** Returns whether it has claimed the request. */
  receive?(incoming: ServiceRequest): boolean;
  /** There is a line to send on: after an initial registration, or when another flow has taken over. */
  lineUp?(line: Line): void;
  /** The client is about to de-register, and waits a few round trips for dialogs to be ended (TS 24.229 5.1.1.6.1). */
  finish?(): Promise<unknown> | undefined;
}

export interface StandaloneRequest {
  method: string;
  headers?: readonly Header[];
  body?: Buffer;
  /** Default: a new one. */
  callId?: string;
}

export interface LinkHost {
  clock: Clock;
  random: Random;
  network: Network;
  stateDirectory: string;
  line(): Line | undefined;
  /** Whether the client is on its way to being registered. */
  isTrying(): boolean;
  /** Milliseconds: timer F. */
  patience(): number;
  privateIdentity(): Promise<string>;
  notify(notice: Notice): void;
  onChange(): void;
}

/** A service's hold on the client. */
export class ServiceLink {
  /** To be used instead of timers and crypto of its own. */
  readonly clock: Clock;
  readonly random: Random;
  /** @internal */
  readonly network: Network;
  readonly stateDirectory: string;
  readonly notify: (notice: Notice) => void;
  /** Read from the SIM if the client is not registered. */
  readonly privateIdentity: () => Promise<string>;
  /** Takes the service off the registration. */
  readonly remove: () => void;
  readonly #services: Services;
  readonly #service: Service;

  /** @internal */
  constructor(services: Services, service: Service, remove: () => void) {
    this.#services = services;
    this.#service = service;
    this.remove = remove;
    const { host } = services;
    ({ clock: this.clock, random: this.random, network: this.network, stateDirectory: this.stateDirectory } = host);
    ({ notify: this.notify, privateIdentity: this.privateIdentity } = host);
  }

  /** The line to send on. If a registration is under way, it waits for that, for at most timer F. */
  async line(): Promise<Line> {
    if (!this.#services.has(this.#service)) throw new ImsError('invalid-state', 'The service has been closed');
    return this.#services.nextLine();
  }

  /** Sends a request outside a dialog. After a 504 that asks for a new registration, it is sent once more on that. */
  async request(to: string, request: StandaloneRequest, options?: OriginOptions): Promise<SipResponse> {
    const { method, headers, body, callId = randomToken(this.random, 12) } = request;
    if (typeof method !== 'string' || !isToken(method)) refuse(`${JSON.stringify(method)} is not a SIP method`);
    for (let isFirst = true; ; isFirst = false) {
      const line = await this.line();
      const dialog = line.dialog(to, options, callId);
      const response = await line.send(() => dialog.request(method, headers, body));
      if (!isFirst || response.status !== 504 || line.isUp) return response;
    }
  }
}

/** The services of one client. */
export class Services {
  capabilities = OWN_CAPABILITIES;
  private readonly all = new Set<Service>();
  private readonly waiters = new Set<() => void>();
  private announced?: Line;

  constructor(readonly host: LinkHost) {}

  add(service: Service): ServiceLink {
    this.all.add(service);
    const remove = (): void => void (this.all.delete(service) && this.recompute());
    try {
      this.recompute();
    } catch (error) {
      remove();
      throw error;
    }
    const line = this.host.line();
    // Once the caller has its link.
    if (line) queueMicrotask(() => line.isUp && this.has(service) && this.guard(() => service.lineUp?.(line)));
    return new ServiceLink(this, service, remove);
  }

  has(service: Service): boolean {
    return this.all.has(service);
  }

  /** With the application's own. Lists of values are joined. */
  featureTags(own: FeatureTags): FeatureTags {
    const services = [...this.all];
    const methods = services.some((service) => service.methods) ? { methods: this.capabilities.methods } : {};
    const merged: Record<string, FeatureTags[string]> = {};
    for (const [name, value] of [...services.map(({ featureTags }) => featureTags), methods, own].flatMap((tags) =>
      Object.entries(tags ?? {}),
    )) {
      const before = merged[name];
      const isList = before !== undefined && typeof before !== 'boolean' && typeof value !== 'boolean';
      merged[name] = isList ? [...new Set([before, value].flat())] : value;
    }
    return merged;
  }

  receive(incoming: ServiceRequest): boolean {
    try {
      return [...this.all].some((service) => service.receive?.(incoming));
    } catch (cause) {
      const error = toImsError(cause, 'internal', `Serving ${incoming.request.method}`);
      incoming.respond({ status: error.code === 'malformed-message' ? 400 : 500 });
      this.host.notify({ code: 'request-failed', message: error.message, error });
      return true;
    }
  }

  /** After each report of the state machine. */
  update(): void {
    const line = this.host.line();
    const isNew = line !== this.announced;
    this.announced = line;
    if (line && isNew) for (const service of [...this.all]) this.guard(() => service.lineUp?.(line));
    for (const waiter of [...this.waiters]) waiter();
  }

  nextLine(): Promise<Line> {
    const { host } = this;
    return new Promise((resolve, reject) => {
      const check = (isLate = false): void => {
        const line = host.line();
        if (!line && host.isTrying() && !isLate) return;
        this.waiters.delete(check);
        limit.cancel();
        if (line) resolve(line);
        else reject(new ImsError('not-registered', 'The client is not registered'));
      };
      const limit = host.clock.after(host.patience(), () => check(true));
      this.waiters.add(check);
      check();
    });
  }

  /** Undefined if there is nothing to wait for. */
  finish(): Promise<void> | undefined {
    const pending = [...this.all].flatMap((service) => this.guard(() => service.finish?.()) ?? []);
    if (pending.length === 0) return undefined;
    return new Promise((resolve) => {
      const limit = this.host.clock.after(this.host.patience() / 16, resolve);
      void Promise.allSettled(pending).then(() => resolve(limit.cancel()));
    });
  }

  private recompute(): void {
    const union = (key: keyof Capabilities): string[] => [
      ...new Set([OWN_CAPABILITIES, ...this.all].flatMap((each) => each[key] ?? [])),
    ];
    this.capabilities = {
      methods: union('methods'),
      accept: union('accept'),
      extensions: union('extensions'),
      mediaSecurity: union('mediaSecurity'),
    };
    this.host.onChange();
  }

  private guard<T>(action: () => T): T | undefined {
    try {
      return action();
    } catch (cause) {
      const error = toImsError(cause, 'internal', 'A service failed');
      this.host.notify({ code: 'request-failed', message: error.message, error });
      return undefined;
    }
  }
}

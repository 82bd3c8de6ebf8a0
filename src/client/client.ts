import { type MechanismName, mechanismNamed } from '../access/mechanisms.js';
import { SafeEmitter } from '../base/emitter.js';
import { ImsError } from '../base/errors.js';
import { covers, type Grant, type ListedContact } from '../registration/bindings.js';
import { formatFeatureTags } from '../registration/contact.js';
import { Flows } from '../registration/flows.js';
import type { Event, Job, Registered, Report } from '../registration/machine/types.js';
import { timersOf } from '../registration/session.js';
import type { Settings } from '../registration/settings.js';
import { subscriberOf } from '../registration/subscriber.js';
import { transactionTimeout } from '../sip/timers.js';
import { isSafeUri, parseSipUri } from '../sip/uri.js';
import { traceOf } from '../trace/trace.js';
import { checkKeys, refuse } from './checks.js';
import type { ClientEvents, ClientState, Registration } from './events.js';
import type { ClientUpdate, ImsClientOptions } from './options.js';
import { describeRegistration } from './registration.js';
import { type Service, type ServiceLink, Services } from './services.js';
import { checkUpdate, settingsOf } from './settings.js';

export interface RegisterOptions {
  /** Gives up the attempt. It has no effect once the client is registered. */
  signal?: AbortSignal;
  /** Keeps trying, with back-off, instead of rejecting once each P-CSCF has failed. */
  retry?: boolean;
}

/** An emergency bearer has an interface and P-CSCFs of its own. */
export type EmergencyOptions = Pick<ImsClientOptions, 'pcscf' | 'interface' | 'localAddress' | 'accessNetwork'>;

const EMERGENCY: unique symbol = Symbol('emergency');
type OwnOptions = ImsClientOptions & { [EMERGENCY]?: Settings['emergency'] };

/** One device's registration with an IMS network. */
export class ImsClient extends SafeEmitter<ClientEvents> {
  // Private to the runtime, so that logging the client shows no key.
  readonly #settings: Settings;
  readonly #options: OwnOptions;
  readonly #flows: Flows;
  readonly #services: Services;
  /** Each is shown every report until it returns true. */
  readonly #waiters = new Set<(report: Report) => boolean>();
  #lastTicket = 0;
  #closing?: Promise<void>;
  /** The services are ending their dialogs, before a de-registration. */
  #finishing?: Promise<unknown>;
  #emergency?: ImsClient;

  /** @throws ImsError `invalid-option`. Nothing is opened until `register()`. */
  constructor(options: ImsClientOptions) {
    super();
    const checked = settingsOf(options);
    this.#services = new Services({
      clock: checked.clock,
      random: checked.random,
      network: checked.network,
      stateDirectory: checked.access.ipsec.stateDirectory,
      line: () => (this.state === 'registered' ? this.#flows.lead.session?.line : undefined),
      isTrying: () => !isAtRest(this.state) && this.state !== 'deregistering',
      patience: () => transactionTimeout(this.#flows.lead.session?.timers ?? timersOf(this.#settings)),
      privateIdentity: () => this.#privateIdentity(),
      notify: (notice) => void this.emit('notice', notice),
      onChange: () => this.update({}),
    });
    this.#settings = { services: this.#services, emergency: (options as OwnOptions)[EMERGENCY], ...checked };
    this.#options = { ...options };
    this.#flows = new Flows(this.#settings, {
      report: (report) => this.#onReport(report),
      onSecurityChange: (change) => this.emit('security', change),
      onPassage: (passage) => this.listenerCount('sip') > 0 && this.emit('sip', traceOf(passage)),
    });
  }

  get state(): ClientState {
    return this.#flows.lead.state.name;
  }

  /** Undefined unless `state` is `registered`. */
  get registration(): Registration | undefined {
    const { state } = this.#flows.lead;
    return state.name === 'registered' ? this.#describe(state) : undefined;
  }

  /** Resolves once registered, and from then on the client keeps itself so. A rejection leaves nothing open. */
  async register(options: RegisterOptions = {}): Promise<Registration> {
    checkKeys('register()', options, ['signal', 'retry']);
    const { signal, retry = false } = options;
    const aborted = (): ImsError => new ImsError('aborted', 'The registration was given up', { cause: signal?.reason });
    // A deregister() that was called first takes effect first.
    if (this.#finishing) await this.#finishing;
    if (this.#closing) throw new ImsError('invalid-state', 'The client is closed');
    if (signal?.aborted) throw aborted();
    const stop = (): void => this.#flows.dispatch({ type: 'stop' });
    signal?.addEventListener('abort', stop);
    const result = await this.#ask(
      { type: 'start', persistent: retry },
      (report) => {
        if (report.type === 'registered') return this.#describe(report);
        return report.type === 'state' && isAtRest(report.state) ? (report.error ?? aborted()) : undefined;
      },
      () => (this.state === 'closed' ? aborted() : this.registration),
    );
    signal?.removeEventListener('abort', stop);
    if (!(result instanceof ImsError)) return result;
    await this.#flows.released();
    throw result;
  }

  /** Refreshes if REGISTER now says something else. P-CSCFs and resolvers count from the next initial registration. */
  update(update: ClientUpdate): void {
    const said = (): string => JSON.stringify([this.#settings.featureTags, this.#settings.accessNetwork]);
    const before = said();
    Object.assign(this.#settings, checkUpdate(update));
    Object.assign(this.#options, Object.fromEntries(Object.entries(update).filter(([, value]) => value !== undefined)));
    this.#settings.featureTags = formatFeatureTags(this.#services.featureTags(this.#options.featureTags ?? {}));
    if (said() !== before) this.#flows.dispatch({ type: 'changed' });
  }

  /** Adds a service to the registration: see docs/services.md. */
  use(service: Service): ServiceLink {
    return this.#services.add(service);
  }

  /** Refreshes now. The network may take the chance to authenticate again. */
  async refresh(): Promise<void> {
    await this.#run('register', this.#mainIdentity());
  }

  /** Registers a further public identity, and keeps it registered. */
  async addIdentity(identity: string): Promise<void> {
    const explicit = this.#explicitIdentity(identity);
    const isFurther = explicit !== this.#mainIdentity();
    await this.#run('register', explicit);
    if (isFurther) this.#flows.shareIdentity(explicit, true);
  }

  /** De-registers a further identity, and those that came with it. */
  async removeIdentity(identity: string): Promise<void> {
    const explicit = this.#explicitIdentity(identity);
    if (explicit === this.#mainIdentity()) refuse(`${identity} carries the registration: call deregister()`);
    await this.#run('deregister', explicit);
    this.#flows.shareIdentity(explicit, false);
  }

  /** Every contact that the registrar holds for an identity, other devices' too. */
  async fetchBindings(identity: string = this.#mainIdentity()): Promise<ListedContact[]> {
    return [...((await this.#run('fetch', identity))?.contacts ?? [])];
  }

  /**
   * A client for an emergency registration (TS 24.229 5.1.6), which works whether or not this one is registered.
   * It shares the SIM, and is closed with this client or by the next call.
   */
  emergency(options: EmergencyOptions = {}): ImsClient {
    checkKeys('emergency()', options, ['pcscf', 'interface', 'localAddress', 'accessNetwork']);
    if (this.#closing || this.#settings.emergency)
      throw new ImsError('invalid-state', 'This client cannot start another');
    const defaultIdentity = (): string | undefined => this.registration?.identities.find((uri) => parseSipUri(uri));
    const own: OwnOptions = { ...this.#options, ...options, outbound: false, [EMERGENCY]: { defaultIdentity } };
    const client = new ImsClient(own);
    void this.#emergency?.close();
    this.#emergency = client;
    return client;
  }

  /** De-registers and releases all but the SIM, so that `register()` can be called again. Never rejects. */
  deregister(): Promise<void> {
    return this.#stop('stop');
  }

  /** De-registers, closes the SIM and leaves nothing behind. */
  close(): Promise<void> {
    // Deferred, so that a listener that calls close() again finds this promise.
    this.#closing ??= Promise.resolve()
      .then(() => Promise.all([this.#stop('close'), this.#emergency?.close()]))
      .then(() => (this.#settings.emergency ? undefined : this.#settings.sim?.close?.()));
    return this.#closing;
  }

  async #stop(type: 'stop' | 'close'): Promise<void> {
    const waits = [this.#finishing, this.#services.finish()].filter(Boolean);
    if (waits.length > 0) {
      const finishing = Promise.all(waits);
      this.#finishing = finishing;
      await finishing;
      if (this.#finishing === finishing) this.#finishing = undefined;
    }
    // A register() during the de-registration takes the client from there straight to connecting.
    const hasEnded = (report: Report): true | undefined =>
      (report.type === 'state' && (isAtRest(report.state) || report.previous === 'deregistering')) || undefined;
    const isDone = (): true | undefined =>
      this.state === 'closed' || (type === 'stop' && this.state === 'idle') || undefined;
    await this.#ask({ type }, hasEnded, isDone);
    await this.#flows.released();
  }

  async #privateIdentity(): Promise<string> {
    const known = this.#flows.lead.session?.line.privateIdentity;
    if (known) return known;
    const mechanism = mechanismNamed(this.#settings.mechanisms[0] as MechanismName);
    return subscriberOf((await this.#settings.sim?.readProfile()) ?? {}, this.#settings, mechanism, () => {}).impi;
  }

  /** The one whose REGISTER brought this one with it, or itself. */
  #explicitIdentity(identity: string): string {
    const { state } = this.#flows.lead;
    const bindings = state.name === 'registered' ? state.bindings : [];
    return bindings.find((binding) => covers(binding, String(identity)))?.identity ?? identity;
  }

  #mainIdentity(): string {
    const { state } = this.#flows.lead;
    if (state.name !== 'registered') throw new ImsError('invalid-state', `The client is ${state.name}, not registered`);
    return state.bindings[0].identity;
  }

  async #run(kind: Job['kind'], identity: string): Promise<Grant | undefined> {
    if (typeof identity !== 'string' || !isSafeUri(identity) || !parseSipUri(identity)) {
      refuse(`${JSON.stringify(identity)} is not a SIP URI`);
    }
    const ticket = ++this.#lastTicket;
    const { result } = await this.#ask({ type: 'job', job: { kind, identity, ticket } }, (report) =>
      report.type === 'settled' && report.ticket === ticket ? report : undefined,
    );
    if (result instanceof ImsError) throw result;
    return result;
  }

  /** Puts an event to the machine and waits until `pick` finds the answer, unless `known` has it beforehand. */
  #ask<T>(event: Event, pick: (report: Report) => T | undefined, known?: () => T | undefined): Promise<T> {
    return new Promise((resolve) => {
      const settle = (value: T | undefined): boolean => {
        if (value !== undefined) resolve(value);
        return value !== undefined;
      };
      this.#flows.dispatch(event, () => {
        if (settle(known?.())) return false;
        this.#waiters.add((report) => settle(pick(report)));
        return true;
      });
    });
  }

  #describe({ bindings }: Pick<Registered, 'bindings'>): Registration {
    return describeRegistration(bindings, this.#flows);
  }

  #onReport(report: Report): void {
    for (const waiter of [...this.#waiters]) if (waiter(report)) this.#waiters.delete(waiter);
    if (report.type === 'settled') return;
    if (report.type === 'notice') this.emit('notice', report.notice);
    else if ('bindings' in report) {
      if (this.listenerCount(report.type) > 0) this.emit(report.type, this.#describe(report));
    } else {
      const { type, ...details } = report;
      this.emit(type, details as never);
    }
    // A state report comes first in its step, and services should follow the event that says what happened.
    if (report.type !== 'state' || report.state !== 'registered') this.#services.update();
  }
}

function isAtRest(state: ClientState): boolean {
  return state === 'idle' || state === 'closed';
}

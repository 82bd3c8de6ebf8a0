import { EventEmitter } from 'eventemitter3';
import type { MechanismName } from '../access/mechanisms.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import type { Grant, ListedContact } from '../registration/bindings.js';
import { Flows } from '../registration/flows.js';
import type { Event, Job, Registered, Report } from '../registration/machine/types.js';
import type { Settings } from '../registration/settings.js';
import { isSafeUri, parseSipUri, sameUri } from '../sip/uri.js';
import { traceOf } from '../trace/trace.js';
import { checkKeys, refuse } from './checks.js';
import type { ClientEvents, ClientState, Registration } from './events.js';
import type { ClientUpdate, ImsClientOptions } from './options.js';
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
export class ImsClient extends EventEmitter<ClientEvents> {
  // Private to the runtime, so that logging the client shows no key.
  readonly #settings: Settings;
  readonly #options: OwnOptions;
  readonly #flows: Flows;
  /** Each is shown every report until it returns true. */
  readonly #waiters = new Set<(report: Report) => boolean>();
  #lastTicket = 0;
  #closing?: Promise<void>;
  #emergency?: ImsClient;

  /** @throws ImsError `invalid-option`. Nothing is opened until `register()`. */
  constructor(options: ImsClientOptions) {
    super();
    this.#settings = { ...settingsOf(options), emergency: (options as OwnOptions)[EMERGENCY] };
    this.#options = { ...options };
    this.#flows = new Flows(this.#settings, {
      report: (report) => this.#onReport(report),
      onSecurityChange: (change) => this.#tell('security', change),
      onPassage: (passage) => this.listenerCount('sip') > 0 && this.#tell('sip', traceOf(passage)),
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
    const before = JSON.stringify([this.#settings.featureTags, this.#settings.accessNetwork]);
    const { featureTags, accessNetwork } = Object.assign(this.#settings, checkUpdate(update));
    Object.assign(this.#options, update);
    if (JSON.stringify([featureTags, accessNetwork]) !== before) this.#flows.dispatch({ type: 'changed' });
  }

  /** Refreshes now. The network may take the chance to authenticate again. */
  async refresh(): Promise<void> {
    await this.#run('register', this.#mainIdentity());
  }

  /** Registers a further public identity, and keeps it registered. */
  async addIdentity(identity: string): Promise<void> {
    const isFurther = !sameUri(String(identity), this.#mainIdentity());
    await this.#run('register', identity);
    if (isFurther) this.#flows.shareIdentity(identity, true);
  }

  async removeIdentity(identity: string): Promise<void> {
    if (sameUri(identity, this.#mainIdentity())) refuse(`${identity} carries the registration: call deregister()`);
    await this.#run('deregister', identity);
    this.#flows.shareIdentity(identity, false);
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
    // A register() during the de-registration takes the client from there straight to connecting.
    const hasEnded = (report: Report): true | undefined =>
      (report.type === 'state' && (isAtRest(report.state) || report.previous === 'deregistering')) || undefined;
    const isDone = (): true | undefined =>
      this.state === 'closed' || (type === 'stop' && this.state === 'idle') || undefined;
    await this.#ask({ type }, hasEnded, isDone);
    await this.#flows.released();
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
    const [{ expires, serviceRoute, publicGruu, temporaryGruu }] = bindings;
    const { session } = this.#flows.lead;
    const flows = this.#flows.drivers.flatMap(({ state, session, role: { regId } }) =>
      state.name === 'registered' && session?.isOutbound && regId
        ? { regId, pcscf: formatEndpoint(session.path.pcscf) }
        : [],
    );
    return {
      expires,
      identities: [...new Set(bindings.flatMap(({ identities }) => identities))],
      serviceRoute: [...serviceRoute],
      publicGruu,
      temporaryGruu,
      pcscf: session ? formatEndpoint(session.path.pcscf) : '',
      localAddress: session?.path.route.localAddress ?? '',
      publicAddress: session?.publicAddress,
      mechanism: session?.mechanism ?? (this.#settings.mechanisms[0] as MechanismName),
      transport: session?.access.flow?.transport ?? 'udp',
      flows,
    };
  }

  #onReport(report: Report): void {
    for (const waiter of [...this.#waiters]) if (waiter(report)) this.#waiters.delete(waiter);
    if (report.type === 'settled') return;
    if (report.type === 'notice') this.#tell('notice', report.notice);
    else if ('bindings' in report) this.#tell(report.type, this.#describe(report));
    else {
      const { type, ...details } = report;
      this.#tell(type, details);
    }
  }

  /** A listener's exception is thrown again outside the client, as it would be from any other callback. */
  #tell<Name extends keyof ClientEvents>(name: Name, value: Parameters<ClientEvents[Name]>[0]): void {
    try {
      (this.emit as (name: Name, value: unknown) => boolean)(name, value);
    } catch (error) {
      queueMicrotask(() => {
        throw error;
      });
    }
  }
}

function isAtRest(state: ClientState): boolean {
  return state === 'idle' || state === 'closed';
}

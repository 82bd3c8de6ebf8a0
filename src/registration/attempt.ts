import { closedError } from '../access/acquisitions.js';
import { type MechanismName, mechanismNamed } from '../access/mechanisms.js';
import type { Timer } from '../base/clock.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError, toImsError } from '../base/errors.js';
import type { SimProfile } from '../sim/adapter.js';
import { transactionTimeout } from '../sip/timers.js';
import type { Dns } from '../transport/network.js';
import { checkPath, findPaths, type Path } from './discovery/paths.js';
import { pcscfsKnownTo } from './discovery/sources.js';
import type { Event } from './machine/types.js';
import { Session, type SessionHooks } from './session.js';
import type { Settings } from './settings.js';
import { SimLink } from './sim-link.js';
import { type Subscriber, subscriberOf } from './subscriber.js';

/** Owns all that one initial registration acquires, from the first lookup on, and can be closed at any point. */
export class Attempt {
  session?: Session;
  /** The P-CSCF that the machine chose. */
  pcscf?: string;
  private readonly sim?: SimLink;
  private readonly dns: Dns;
  private paths: Path[] = [];
  private device?: { profile: SimProfile; subscriber: Subscriber };
  private lingerLimit?: Timer;
  private closed = false;

  constructor(
    private readonly settings: Settings,
    private readonly mechanism: MechanismName,
    private readonly hooks: SessionHooks,
  ) {
    this.sim = settings.sim && new SimLink(settings.sim, settings.clock);
    this.dns = settings.network.dns(settings.resolvers);
  }

  /** Hands the outcome of an effect back to the state machine. */
  follow(work: Promise<Event>): void {
    work.then(this.hooks.dispatch, (error: unknown) =>
      this.hooks.dispatch({ type: 'failed', error: toImsError(error, 'internal', 'Registering') }),
    );
  }

  async discover(): Promise<Event> {
    const { settings } = this;
    let addresses = settings.pcscfs;
    // Where the P-CSCFs are given, the route comes first, so that a device without a network does not keep waking its SIM.
    if (addresses.length === 0) {
      const { profile, subscriber } = await this.readDevice();
      addresses = pcscfsKnownTo(profile, settings.dhcp, subscriber.domain);
    }
    this.throwIfClosed();
    this.paths = await findPaths(addresses, this.mechanism, settings, this.dns, this.hooks.notify);
    return { type: 'discovered', pcscfs: this.paths.map(({ pcscf }) => formatEndpoint(pcscf)) };
  }

  async connect(chosen: string): Promise<Event> {
    this.pcscf = chosen;
    const path = this.paths.find(({ pcscf }) => formatEndpoint(pcscf) === chosen);
    if (!path) throw new ImsError('internal', `${chosen} was not among the P-CSCFs that were found`);
    const device = await this.readDevice();
    // A listener of a notice may have closed the client.
    this.throwIfClosed();
    this.session = new Session(
      this.settings,
      { path, mechanism: this.mechanism, sim: this.sim, ...device },
      this.hooks,
    );
    await this.session.access.open();
    return { type: 'connected', identity: device.subscriber.impu };
  }

  checkPath(): void {
    if (!this.session) return;
    void checkPath(this.settings.network, this.session.path).then(
      (error) => error && this.hooks.dispatch({ type: 'lost', error }),
    );
  }

  /** Keeps answering retransmissions until the open transactions have ended, then calls back. */
  linger(onDone: () => void): void {
    const { session } = this;
    if (!session) return;
    const finishAfter = (delay: number): void => {
      this.lingerLimit?.cancel();
      if (!this.closed) this.lingerLimit = this.settings.clock.after(delay, onDone);
    };
    session.quiesce();
    finishAfter(transactionTimeout(session.timers));
    // One round trip more, for the last response to arrive before the connection is reset.
    session.access.flow?.whenIdle(() => finishAfter(session.timers.t1));
  }

  async close(): Promise<void> {
    this.closed = true;
    this.lingerLimit?.cancel();
    this.dns.cancel();
    this.sim?.close();
    await this.session?.close();
  }

  private async readDevice(): Promise<{ profile: SimProfile; subscriber: Subscriber }> {
    if (this.device) return this.device;
    this.throwIfClosed();
    const profile = (await this.sim?.readProfile()) ?? {};
    this.throwIfClosed();
    const subscriber = subscriberOf(profile, this.settings, mechanismNamed(this.mechanism), this.hooks.notify);
    this.device = { profile, subscriber };
    return this.device;
  }

  private throwIfClosed(): void {
    if (this.closed) throw closedError();
  }
}

import type { Timer } from '../base/clock.js';
import { ImsError, toImsError } from '../base/errors.js';
import { identityOf } from '../sim/identity.js';
import { transactionTimeout } from '../sip/timers.js';
import { checkPath, locate } from './locate.js';
import type { Event } from './machine/types.js';
import { Session, type SessionHooks } from './session.js';
import type { Settings } from './settings.js';
import { SimLink } from './sim-link.js';

/** Owns all that one initial registration acquires, from reading the SIM on, and can be closed at any point. */
export class Attempt {
  session?: Session;
  private readonly sim: SimLink;
  private lingerLimit?: Timer;
  private closed = false;

  constructor(
    private readonly settings: Settings,
    private readonly hooks: SessionHooks,
  ) {
    this.sim = new SimLink(settings.sim, settings.clock);
  }

  /** Hands the outcome of an effect back to the state machine. */
  follow(work: Promise<Event>): void {
    work.then(this.hooks.dispatch, (error: unknown) =>
      this.hooks.dispatch({ type: 'failed', error: toImsError(error, 'internal', 'Registering') }),
    );
  }

  async connect(pcscfIndex: number): Promise<Event> {
    const { network, pcscfs, localAddress, mncLength } = this.settings;
    const address = pcscfs[pcscfIndex];
    if (!address) throw new ImsError('internal', `There is no P-CSCF number ${pcscfIndex}`);
    // The route comes first, so that a device without a network does not keep waking its SIM.
    const path = await locate(network, address, localAddress);
    this.throwIfClosed();
    const profile = await this.sim.readProfile();
    this.throwIfClosed();
    const identity = identityOf({ ...profile, mncLength: mncLength ?? profile.mncLength }, this.hooks.notify);
    // A listener of that notice may have closed the client.
    this.throwIfClosed();
    this.session = new Session(this.settings, { ...identity, imei: profile.imei }, path, this.sim, this.hooks);
    await this.session.access.open();
    return { type: 'connected', identity: identity.impus[0] };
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
    this.sim.close();
    await this.session?.close();
  }

  private throwIfClosed(): void {
    if (this.closed) throw new ImsError('aborted', 'The registration attempt was given up');
  }
}

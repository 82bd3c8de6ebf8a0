import type { Timer } from '../base/clock.js';
import { ImsError, toImsError } from '../base/errors.js';
import type { SessionKeys } from '../ipsec/algorithms.js';
import type { BackendName, IpsecBackend } from '../ipsec/backend.js';
import { SaSet } from '../ipsec/sa-set.js';
import { randomSpi, type SaParameters } from '../ipsec/sec-agree.js';
import type { SipPort } from '../transport/sip-port.js';
import type { AccessContext, SecurityChange } from './mechanism.js';
import type { Agreement } from './negotiation.js';
import { openFreePort } from './ports.js';

interface Offer {
  readonly clientPort: SipPort;
  readonly parameters: SaParameters;
}

/**
 * The UE's ports and SA sets through their rollover (TS 33.203 7.4.1a): an offer becomes a temporary set,
 * then the current one, then the old one. The server port stays throughout.
 */
export class UeSecurity {
  temporary?: SaSet;
  current?: SaSet;
  old?: SaSet;
  private offer?: Offer;
  private serverPort?: SipPort;
  private retiring?: Timer;
  private cleanup: Promise<unknown> = Promise.resolve();

  constructor(
    private backend: IpsecBackend,
    private readonly context: AccessContext,
  ) {}

  get backendName(): BackendName {
    return this.backend.name;
  }

  /** Before there are SAs: takes over another back end, and opens the offer's ports on that. */
  async moveTo(backend: IpsecBackend): Promise<void> {
    const { offer, serverPort, backend: previous } = this;
    this.backend = backend;
    this.offer = this.serverPort = undefined;
    offer?.clientPort.close();
    serverPort?.close();
    await this.cleanup;
    previous.close();
    if (!offer) return;
    const { parameters } = offer;
    this.serverPort = await this.openPortNumber(parameters.portS);
    this.offer = { parameters, clientPort: await this.openPortNumber(parameters.portC) };
  }

  /** The ports and SPIs for Security-Client. They stay the same until they are taken into use or withdrawn. */
  async offered(): Promise<SaParameters> {
    this.serverPort ??= await this.openPort();
    if (!this.offer) {
      const clientPort = await this.openPort();
      const taken = [...(this.current?.spis ?? []), ...(this.old?.spis ?? [])];
      const spiC = randomSpi(this.context.random, taken);
      const spiS = randomSpi(this.context.random, [...taken, spiC]);
      const parameters = { spiC, spiS, portC: clientPort.local.port, portS: this.serverPort.local.port };
      this.offer = { clientPort, parameters };
    }
    return this.offer.parameters;
  }

  async installTemporary({ suite, peer }: Agreement, keys: SessionKeys): Promise<void> {
    const { offer, serverPort, backend } = this;
    const { clock, pcscf, transport, route } = this.context;
    if (!offer || !serverPort) throw new ImsError('internal', 'A challenge came with no offer outstanding');
    this.dropTemporary();
    // A P-CSCF may give out the old set's SPIs again, which shows that it has dropped that set.
    if (this.old?.spis.some((spi) => spi === peer.spiC || spi === peer.spiS)) this.dropOld();
    await this.cleanup;
    const own = { clientPort: offer.clientPort, serverPort, spiC: offer.parameters.spiC, spiS: offer.parameters.spiS };
    this.temporary = await SaSet.install(
      { role: 'ue', own, peer: { address: pcscf.address, ...peer }, suite, transport, mtu: route.mtu },
      keys,
      { backend, clock, onLost: (set) => this.onLost(set) },
    );
    this.report(this.temporary, 'temporary');
  }

  /** After a 2xx: a temporary set becomes the current one, and the lifetime never shrinks. */
  confirm(lifetime: number): void {
    const seconds = Math.max(lifetime, this.current?.remainingSeconds ?? 0);
    if (this.temporary) {
      // The P-CSCF now keeps only the set that began this authentication (TS 24.229 table 5.2.2-1).
      this.dropOld();
      if (this.current) this.temporary.flow.takeOverFrom(this.current.flow);
      [this.old, this.current] = [this.current, this.temporary];
      this.temporary = this.offer = undefined;
      if (this.old) this.report(this.old, 'old');
    } else {
      this.withdraw();
      this.retireOld();
    }
    const set = this.current;
    if (!set) return;
    set.setLifetime(seconds).catch((error: unknown) => {
      if (set === this.current) this.context.onLost(toImsError(error, 'ipsec-failure', 'Extending the SAs'));
    });
    this.report(set, 'established');
  }

  /** Gives up the offer, and the temporary set if it came to that. */
  withdraw(): void {
    const port = this.offer?.clientPort;
    this.offer = undefined;
    this.dropTemporary();
    if (port) this.cleanup = this.cleanup.then(() => port.close());
  }

  /** The P-CSCF is using the current set. The old one goes once what was in flight has come and been dealt with. */
  retireOld(): void {
    const { clock, timers } = this.context;
    if (this.old) this.retiring ??= clock.after(timers.t1, () => this.old?.flow.whenIdle(() => this.dropOld()));
  }

  async close(): Promise<void> {
    this.withdraw();
    this.dropOld();
    const { current } = this;
    this.current = undefined;
    if (current) this.remove(current, current.plan.own.clientPort);
    await this.cleanup;
    this.serverPort?.close();
    this.backend.close();
  }

  private openPort(): Promise<SipPort> {
    return openFreePort(this.context.random, (port) => this.openPortNumber(port));
  }

  private openPortNumber(port: number): Promise<SipPort> {
    return this.context.endpoint.openPort((events) => this.backend.openPort(port, events));
  }

  private onLost(set: SaSet): void {
    if (set === this.old) this.dropOld();
    // TS 24.229 5.1.1.5.1: that ends the authentication, and the set in use stays.
    else if (set === this.temporary && this.current) this.withdraw();
    else this.context.onLost(new ImsError('sa-lost', 'The security associations expired or were deleted from outside'));
  }

  private dropTemporary(): void {
    const { temporary } = this;
    this.temporary = undefined;
    if (temporary) this.remove(temporary);
  }

  private dropOld(): void {
    const { old } = this;
    this.retiring?.cancel();
    this.old = this.retiring = undefined;
    if (old) this.remove(old, old.plan.own.clientPort);
  }

  /** The port stays bound until its SAs have gone, which is how others know that their owner lives. */
  private remove(set: SaSet, port?: SipPort): void {
    const removal = set
      .close()
      .catch((cause: unknown) => {
        const error = toImsError(cause, 'ipsec-failure', 'Removing the SAs');
        this.context.notify({
          code: 'cleanup-failed',
          message: `${error.message}. They stay until they expire`,
          error,
        });
      })
      .then(() => port?.close());
    this.cleanup = this.cleanup.then(() => removal);
    this.report(set, 'removed');
  }

  private report(set: SaSet, state: SecurityChange['state']): void {
    const { own, peer, suite } = set.plan;
    this.context.onSecurityChange({
      state,
      backend: this.backend.name,
      alg: suite.alg,
      ealg: suite.ealg,
      lifetime: state === 'removed' ? 0 : set.remainingSeconds,
      ue: { portC: own.clientPort.local.port, portS: own.serverPort.local.port, spiC: own.spiC, spiS: own.spiS },
      pcscf: { portC: peer.portC, portS: peer.portS, spiC: peer.spiC, spiS: peer.spiS },
    });
  }
}

import type { Clock } from '../base/clock.js';
import { Flow } from '../transport/flow.js';
import type { Transport } from '../transport/network.js';
import type { Leg, SipPort } from '../transport/sip-port.js';
import { expandKeys, hasSaltPerPath, type SaPath, type SessionKeys, type Suite } from './algorithms.js';
import type { InstalledSas, IpsecBackend, SecurityAssociation } from './backend.js';
import type { SaParameters } from './sec-agree.js';

/** Seconds. TS 24.229 7.8: reg-await-auth. */
export const TEMPORARY_LIFETIME = 240;
/** Seconds by which SAs outlive their registration (TS 24.229 5.1.1.5.1). */
export const LIFETIME_MARGIN = 30;

export interface SaSetPlan {
  role: 'ue' | 'pcscf';
  own: { clientPort: SipPort; serverPort: SipPort; spiC: number; spiS: number };
  peer: SaParameters & { address: string };
  suite: Suite;
  transport: Transport;
  mtu: number;
}

/** The four SAs of one authentication (TS 33.203 7.1), with their connections and transactions. */
export class SaSet {
  readonly flow: Flow;
  private readonly releaseConnections: (() => void)[];
  private installed?: InstalledSas;
  private expiresAt: number;
  private closing?: Promise<void>;

  private constructor(
    readonly plan: SaSetPlan,
    private readonly clock: Clock,
  ) {
    const { own, peer, transport, mtu } = plan;
    const client = { port: own.clientPort, remote: { address: peer.address, port: peer.portS } };
    const server = { port: own.serverPort, remote: { address: peer.address, port: peer.portC } };
    this.flow = new Flow({ client, server, protected: true, transport, mtu });
    this.releaseConnections = [client, server].map(({ port, remote }) => port.hold(remote));
    this.expiresAt = clock.now() + TEMPORARY_LIFETIME * 1000;
  }

  /** Installs it as a temporary set. */
  static async install(
    plan: SaSetPlan,
    keys: SessionKeys,
    host: { backend: IpsecBackend; clock: Clock; onLost(set: SaSet): void },
  ): Promise<SaSet> {
    const set = new SaSet(plan, host.clock);
    try {
      set.installed = await host.backend.install(set.associations(keys), TEMPORARY_LIFETIME, () => host.onLost(set));
      return set;
    } catch (error) {
      await set.close();
      throw error;
    }
  }

  get remainingSeconds(): number {
    return Math.ceil((this.expiresAt - this.clock.now()) / 1000);
  }

  get spis(): number[] {
    const { own, peer } = this.plan;
    return [own.spiC, own.spiS, peer.spiC, peer.spiS];
  }

  async setLifetime(seconds: number): Promise<void> {
    if (this.closing) return;
    this.expiresAt = this.clock.now() + seconds * 1000;
    await this.installed?.setLifetime(seconds);
  }

  /** Connections are reset first, while the SAs can still carry that. */
  close(): Promise<void> {
    if (!this.closing) {
      this.flow.close();
      for (const release of this.releaseConnections) release();
      this.closing = this.installed?.remove() ?? Promise.resolve();
    }
    return this.closing;
  }

  /** A packet bears the SPI of the port that it goes to. */
  private associations(keys: SessionKeys): SecurityAssociation[] {
    const { role, own, peer, suite } = this.plan;
    const { client, server } = this.flow;
    const common = hasSaltPerPath(suite) ? undefined : expandKeys(suite, keys, 'uc-ps');
    const sa = (
      direction: 'in' | 'out',
      leg: Leg,
      spi: number,
      atUe: SaPath,
      atPcscf: SaPath,
    ): SecurityAssociation => ({
      direction,
      spi,
      local: leg.port.local,
      remote: leg.remote,
      keys: common ?? expandKeys(suite, keys, role === 'ue' ? atUe : atPcscf),
    });
    return [
      sa('out', client, peer.spiS, 'uc-ps', 'pc-us'),
      sa('in', client, own.spiC, 'ps-uc', 'us-pc'),
      sa('in', server, own.spiS, 'pc-us', 'uc-ps'),
      sa('out', server, peer.spiC, 'us-pc', 'ps-uc'),
    ];
  }
}

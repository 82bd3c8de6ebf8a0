import type { XfrmResult } from '../../base/addon.js';
import { type Notice, toImsError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { systemClock } from '../../base/system-clock.js';
import type { Port, PortEvents } from '../../transport/network.js';
import type { BackendRequest, InstalledSas, IpsecBackend, SecurityAssociation } from '../backend.js';
import { Journal } from './journal.js';
import { requireKernelSupport } from './probe.js';
import {
  deleteEntries,
  type KernelSa,
  policyKey,
  presentSas,
  putSa,
  setPolicy,
  submit,
  throwOnFailure,
  travelling,
} from './requests.js';
import { watchSas } from './sa-monitor.js';
import { openXfrmPort } from './xfrm-port.js';
import { XfrmTunnel } from './xfrm-tunnel.js';

interface KernelSet {
  readonly sas: readonly KernelSa[];
  /** Those that the kernel took. One that it refused may be the double of a live one, which must stay. */
  added: readonly KernelSa[];
  readonly addedAt: { calendar: number; clock: number };
  expiresAt: number;
}

/** ESP in the kernel: four SAs and four policies for each set, over netlink. */
export class XfrmBackend implements IpsecBackend {
  readonly name = 'xfrm';
  /** A P-CSCF that keeps its client port makes the old set and the new share two policies. */
  private readonly policyUsers = new Map<string, Set<KernelSet>>();
  /** Requests run on worker threads, where they could overtake each other. */
  private readonly changes = new Serial();

  private constructor(
    private readonly request: BackendRequest,
    private readonly journal: Journal,
    private readonly tunnel: XfrmTunnel | undefined,
  ) {}

  static async open(request: BackendRequest): Promise<XfrmBackend> {
    await requireKernelSupport(request.localAddress, request.suites);
    const journal = new Journal(request.stateDirectory);
    const removed = await journal.recover().catch((error: unknown) => request.notify(journalNotice(error)));
    if (removed) {
      request.notify({ code: 'stale-sas-removed', message: `Removed ${removed} SAs that a dead process left behind` });
    }
    return new XfrmBackend(request, journal, request.tunnel && new XfrmTunnel(request, request.tunnel));
  }

  openPort(port: number, events: PortEvents): Promise<Port> {
    const { localAddress, device, tunnel } = this.request;
    const path = { device, tunnel: this.tunnel && travelling('out', this.tunnel.ends()) };
    return openXfrmPort({ address: tunnel?.innerAddress ?? localAddress, port }, events, path);
  }

  async install(given: readonly SecurityAssociation[], lifetime: number, onLost: () => void): Promise<InstalledSas> {
    let isLive = true;
    let awaitsPort = this.request.tunnel?.role === 'pcscf';
    const outer = this.tunnel?.ends();
    const sas = given.map((sa) => ({ outer, ...sa }));
    const now = systemClock.now();
    const set: KernelSet = {
      sas,
      added: sas,
      addedAt: { calendar: Date.now(), clock: now },
      expiresAt: now + lifetime * 1000,
    };
    const verify = async (): Promise<void> => {
      const present = await this.changes.run(async () => (isLive ? presentSas(sas) : sas)).catch(() => sas);
      if (!isLive || present.length === sas.length) return;
      isLive = false;
      onLost();
    };
    const learnPort = (port: number): void => {
      if (!outer || !awaitsPort) return;
      awaitsPort = false;
      outer.remote = { ...outer.remote, port };
      const update = async (): Promise<unknown> =>
        isLive && this.update(set, Math.ceil((set.expiresAt - systemClock.now()) / 1000));
      this.changes.run(update).catch(verify);
    };
    const stopWatching = watchSas(
      sas.map(({ spi }) => spi),
      { mayHaveGone: () => void verify(), heardFrom: learnPort },
    );
    const strike = await this.journal.record(sas).catch((error: unknown) => this.request.notify(journalNotice(error)));
    const remove = async (): Promise<void> => {
      isLive = false;
      stopWatching();
      await this.changes.run(() => this.delete(set));
      await strike?.();
    };
    try {
      await this.changes.run(() => this.add(set, lifetime));
    } catch (error) {
      // If the rollback fails too, the first failure is the one to tell, and the journal keeps the record.
      await remove().catch(() => {});
      throw error;
    }
    return { remove, setLifetime: (seconds) => this.changes.run(() => this.update(set, seconds)) };
  }

  close(): void {
    this.tunnel?.close();
  }

  private async add(set: KernelSet, lifetime: number): Promise<void> {
    for (const key of set.sas.map(policyKey)) {
      this.policyUsers.set(key, (this.policyUsers.get(key) ?? new Set()).add(set));
    }
    const results = await this.put(set, 'add-sa', lifetime);
    set.added = set.sas.filter((_, index) => results[index]?.error !== 'EEXIST');
    throwOnFailure(results, 'install the SAs');
  }

  private async update(set: KernelSet, seconds: number): Promise<void> {
    const now = systemClock.now();
    set.expiresAt = now + seconds * 1000;
    // The kernel counts from when the SA was added, by the calendar clock, which may have been stepped since.
    const age = Math.max(Date.now() - set.addedAt.calendar, now - set.addedAt.clock);
    throwOnFailure(await this.put(set, 'update-sa', Math.ceil(age / 1000) + seconds), "set the SAs' lifetime");
  }

  private put(set: KernelSet, action: 'add-sa' | 'update-sa', lifetime: number): Promise<XfrmResult[]> {
    const policies = set.sas.map((sa) => {
      const expiries = [...(this.policyUsers.get(policyKey(sa)) ?? [set])].map(({ expiresAt }) => expiresAt);
      return setPolicy(sa, Math.max(1, Math.ceil((Math.max(...expiries) - systemClock.now()) / 1000)));
    });
    return submit([...set.sas.map((sa) => putSa(action, sa, lifetime)), ...policies]);
  }

  private async delete(set: KernelSet): Promise<void> {
    const unshared = set.sas.filter((sa) => {
      const users = this.policyUsers.get(policyKey(sa));
      users?.delete(set);
      return users?.size === 0 && this.policyUsers.delete(policyKey(sa));
    });
    await deleteEntries(await presentSas(set.added), unshared);
  }
}

function journalNotice(cause: unknown): Notice {
  const error = toImsError(cause, 'state-file', 'Cannot use the SA journal');
  return { code: 'journal-unavailable', message: `${error.message}. After a crash, SAs stay until they expire`, error };
}

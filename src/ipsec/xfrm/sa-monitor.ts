import { addon, watchDescriptor } from '../../base/addon.js';
import { Shared } from '../../base/shared.js';

export interface SaWatcher {
  /** One of the SAs may have been deleted, or may have expired. */
  mayHaveGone(): void;
  /** An authentic packet came in UDP from another port than its SA names. */
  heardFrom(port: number): void;
}

class SaMonitor {
  readonly watchers = new Map<number, readonly SaWatcher[]>();
  private readonly fd = addon().openXfrmMonitor();

  readonly close = watchDescriptor(this.fd, () => {
    const { removed, any, ports } = addon().readSaChanges(this.fd);
    const affected = any ? [...this.watchers.values()] : removed.map((spi) => this.watchers.get(spi) ?? []);
    for (const watcher of new Set(affected.flat())) watcher.mayHaveGone();
    for (const [spi, port] of Object.entries(ports)) {
      for (const watcher of this.watchers.get(Number(spi)) ?? []) watcher.heardFrom(port);
    }
  });
}

const monitor = new Shared(() => new SaMonitor());

/** Returns how to stop. */
export function watchSas(spis: readonly number[], watcher: SaWatcher): () => void {
  const lease = monitor.acquire();
  const { watchers } = lease.value;
  for (const spi of spis) watchers.set(spi, (watchers.get(spi) ?? []).concat(watcher));
  return () => {
    for (const spi of spis) {
      const others = watchers.get(spi)?.filter((other) => other !== watcher) ?? [];
      if (others.length > 0) watchers.set(spi, others);
      else watchers.delete(spi);
    }
    lease.release();
  };
}

import { addon, watchDescriptor } from '../../base/addon.js';
import { Shared } from '../../base/shared.js';

class RemovalMonitor {
  readonly watchers = new Map<number, Set<() => void>>();
  private readonly fd = addon().openXfrmMonitor();

  readonly close = watchDescriptor(this.fd, () => {
    const { spis, any } = addon().readRemovedSas(this.fd);
    const affected = any ? [...this.watchers.values()] : spis.map((spi) => this.watchers.get(spi) ?? []);
    for (const watcher of new Set(affected.flatMap((watchers) => [...watchers]))) watcher();
  });
}

const monitor = new Shared(() => new RemovalMonitor());

/** Calls back when an SA with one of these SPIs may have been deleted or may have expired. Returns how to stop. */
export function watchRemoval(spis: readonly number[], onSuspicion: () => void): () => void {
  const lease = monitor.acquire();
  const { watchers } = lease.value;
  for (const spi of spis) watchers.set(spi, (watchers.get(spi) ?? new Set()).add(onSuspicion));
  return () => {
    for (const spi of spis) {
      watchers.get(spi)?.delete(onSuspicion);
      if (watchers.get(spi)?.size === 0) watchers.delete(spi);
    }
    lease.release();
  };
}

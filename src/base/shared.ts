export interface Lease<T> {
  readonly value: T;
  release(): void;
}

/** Resources that every client in the process shares: opened for the first, closed after the last. */
export class Shared<T extends { close(): void }, Details extends unknown[] = []> {
  private readonly entries = new Map<string, { value: T; leases: number }>();

  constructor(private readonly open: (...details: Details) => T) {}

  /** Those who give the same details share one. */
  acquire(...details: Details): Lease<T> {
    const key = JSON.stringify(details);
    const entry = this.entries.get(key) ?? { value: this.open(...details), leases: 0 };
    this.entries.set(key, entry);
    entry.leases++;
    let released = false;
    return {
      value: entry.value,
      release: (): void => {
        if (released) return;
        released = true;
        if (--entry.leases > 0) return;
        this.entries.delete(key);
        entry.value.close();
      },
    };
  }
}

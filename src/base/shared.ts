export interface Lease<T> {
  readonly value: T;
  release(): void;
}

/** Resources that every client in the process shares: opened for the first, closed after the last. */
export class Shared<T extends { close(): void }> {
  private readonly entries = new Map<string, { value: T; leases: number }>();

  constructor(private readonly open: (key: string) => T) {}

  acquire(key = ''): Lease<T> {
    const entry = this.entries.get(key) ?? { value: this.open(key), leases: 0 };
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

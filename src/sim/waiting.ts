import type { Clock } from '../base/clock.js';

/** Runs jobs one after the other, whether or not the earlier ones failed. */
export class Queue {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(job: () => Promise<T>): Promise<T> {
    const result = this.last.then(job);
    this.last = result.catch(ignore).then(ignore);
    return result;
  }
}

export function pause(clock: Clock, milliseconds: number): Promise<void> {
  return new Promise((resolve) => clock.after(milliseconds, resolve));
}

export function ignore(): undefined {
  return undefined;
}

import { setTimeout as sleep } from 'node:timers/promises';
import { ImsError } from '../../src/base/errors.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Runs `work` with a signal that aborts when the process is told to stop. Being told twice ends it at once. */
export async function untilInterrupted<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const interrupt = (): void => controller.abort();
  for (const name of SIGNALS) process.once(name, interrupt);
  try {
    return await work(controller.signal);
  } finally {
    for (const name of SIGNALS) process.off(name, interrupt);
  }
}

/** Resolves after that long, or once interrupted. */
export async function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  // A longer timer would fire at once.
  const longest = 2 ** 31 - 1;
  for (let left = milliseconds; left > 0 && !signal.aborted; left -= longest) {
    await sleep(Math.min(left, longest), undefined, { signal }).catch(() => {});
  }
}

/** For a command that has no result unless it runs to its end. */
export function throwIfInterrupted(signal: AbortSignal): void {
  if (signal.aborted) throw new ImsError('aborted', 'It was interrupted', { hint: 'Run it again to its end.' });
}

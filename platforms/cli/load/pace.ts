import { setImmediate as nextTurn } from 'node:timers/promises';
import { pause } from '../signals.js';

/**
 * Starts `task` for each item at its due time, however long those before it take, and waits for them all.
 * None is started once `signal` has aborted.
 */
export async function atRate<T>(
  items: readonly T[],
  perSecond: number,
  task: (item: T) => Promise<void>,
  signal: AbortSignal = new AbortController().signal,
): Promise<void> {
  const start = performance.now();
  const tasks: Promise<void>[] = [];
  for (const [index, item] of items.entries()) {
    const wait = start + (index * 1000) / perSecond - performance.now();
    // Even when behind, so that answers are read as they come.
    await (wait > 0 ? pause(wait, signal) : nextTurn());
    if (signal.aborted) break;
    tasks.push(task(item));
  }
  await Promise.all(tasks);
}

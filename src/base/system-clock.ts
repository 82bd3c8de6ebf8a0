import { uptime } from 'node:os';
import { watchKernel } from './addon.js';
import type { Clock, Timer } from './clock.js';

/** All in milliseconds. */
export interface TimeSources {
  /** Drives setTimeout. Stops during a suspend. */
  monotonic(): number;
  /** Runs on during a suspend, but can be set. */
  calendar(): number;
  /** Runs on during a suspend and cannot be set, but is coarse and slow to read. */
  sinceBoot(): number;
  /** Calls back after a resume, or often enough to notice one. Returns how to stop. */
  watchResume(onResume: () => void): () => void;
}

const DRIFT_WORTH_CHECKING = 2000;
const RESUME_POLL_INTERVAL = 30_000;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export class SystemClock implements Clock {
  private calendarLead: number;
  private readonly bootLead: number;
  private asleep = 0;
  private readonly rearms = new Set<() => void>();
  private stopWatching?: () => void;

  constructor(private readonly sources: TimeSources) {
    this.calendarLead = sources.calendar() - sources.monotonic();
    this.bootLead = sources.sinceBoot() - sources.monotonic();
  }

  now(): number {
    const monotonic = this.sources.monotonic();
    const calendarLead = this.sources.calendar() - monotonic;
    // The calendar jumps on a suspend and on a step. Time since boot tells them apart.
    if (Math.abs(calendarLead - this.calendarLead) > DRIFT_WORTH_CHECKING) {
      this.calendarLead = calendarLead;
      this.measureSleep();
    }
    return monotonic + this.asleep;
  }

  date(): Date {
    return new Date(this.sources.calendar());
  }

  after(milliseconds: number, action: () => void): Timer {
    const due = this.now() + milliseconds;
    let timeout: NodeJS.Timeout | undefined;
    const rearm = (): void => {
      clearTimeout(timeout);
      timeout = setTimeout(fire, Math.min(Math.max(Math.ceil(due - this.now()), 0), LONGEST_TIMEOUT));
    };
    const fire = (): void => {
      if (this.now() < due) {
        rearm();
        return;
      }
      cancel();
      action();
    };
    const cancel = (): void => {
      clearTimeout(timeout);
      this.rearms.delete(rearm);
      // Deferred, because the next timer is usually set straight away.
      if (this.rearms.size === 0) queueMicrotask(() => this.stopWatchingIfIdle());
    };
    this.rearms.add(rearm);
    this.stopWatching ??= this.sources.watchResume(() => this.onResume());
    rearm();
    return { cancel };
  }

  private measureSleep(): void {
    const asleep = this.sources.sinceBoot() - this.sources.monotonic() - this.bootLead;
    if (asleep > this.asleep + DRIFT_WORTH_CHECKING / 2) this.asleep = asleep;
  }

  private onResume(): void {
    this.measureSleep();
    for (const rearm of this.rearms) rearm();
  }

  private stopWatchingIfIdle(): void {
    if (this.rearms.size > 0) return;
    this.stopWatching?.();
    this.stopWatching = undefined;
  }
}

/** The clock of performance.now(), without loading perf_hooks. */
function monotonic(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds * 1000 + nanoseconds / 1e6;
}

export const systemClock: Clock = new SystemClock({
  monotonic,
  calendar: () => Date.now(),
  sinceBoot: () => uptime() * 1000,
  watchResume: (onResume) => watchKernel('openClockMonitor', RESUME_POLL_INTERVAL, onResume),
});

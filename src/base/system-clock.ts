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

interface Alarm {
  readonly due: number;
  action?: () => void;
  timeout?: NodeJS.Timeout;
}

const DRIFT_WORTH_CHECKING = 2000;
const RESUME_POLL_INTERVAL = 30_000;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export class SystemClock implements Clock {
  private calendarLead: number;
  private readonly bootLead: number;
  private asleep = 0;
  private readonly alarms = new Set<Alarm>();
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
    const alarm: Alarm = { due: this.now() + milliseconds, action, timeout: undefined };
    this.alarms.add(alarm);
    this.stopWatching ??= this.sources.watchResume(() => this.onResume());
    this.arm(alarm, milliseconds);
    return { cancel: () => this.cancel(alarm) };
  }

  private arm(alarm: Alarm, milliseconds: number): void {
    clearTimeout(alarm.timeout);
    // Node counts from the last whole millisecond. A timeout that came early would cost a second wake-up.
    const delay = Math.ceil(milliseconds + (this.sources.monotonic() % 1));
    alarm.timeout = setTimeout(this.ring, Math.min(Math.max(delay, 0), LONGEST_TIMEOUT), alarm);
  }

  private readonly ring = (alarm: Alarm): void => {
    const { due, action } = alarm;
    const remaining = due - this.now();
    if (remaining > 0) this.arm(alarm, remaining);
    else {
      this.cancel(alarm);
      action?.();
    }
  };

  private cancel(alarm: Alarm): void {
    clearTimeout(alarm.timeout);
    // The set's discarded tables point here until the next full collection, and would keep all that the action holds.
    alarm.action = alarm.timeout = undefined;
    this.alarms.delete(alarm);
    // Deferred, because the next timer is usually set straight away.
    if (this.alarms.size === 0) queueMicrotask(() => this.stopWatchingIfIdle());
  }

  private measureSleep(): void {
    const asleep = this.sources.sinceBoot() - this.sources.monotonic() - this.bootLead;
    if (asleep > this.asleep + DRIFT_WORTH_CHECKING / 2) this.asleep = asleep;
  }

  private onResume(): void {
    this.measureSleep();
    for (const alarm of this.alarms) this.arm(alarm, alarm.due - this.now());
  }

  private stopWatchingIfIdle(): void {
    if (this.alarms.size > 0) return;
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

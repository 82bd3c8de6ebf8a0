import type { Turn } from './turn.js';
import type { Mark, Memory } from './types.js';

export const UNMARKED: Mark = { avoidedUntil: 0, barredUntil: 0 };

/** Holds something against the P-CSCF in use. */
export function mark(turn: Turn, change: Partial<Mark>): void {
  const { marks, pcscf } = turn.memory;
  turn.remember({ marks: marks.with(pcscf, { ...UNMARKED, ...marks[pcscf], ...change }) });
}

function isClear({ avoidedUntil, barredUntil }: Mark, now: number): boolean {
  return avoidedUntil <= now && barredUntil <= now;
}

export function hasClearPcscf({ marks }: Memory, now: number): boolean {
  return marks.some((entry) => isClear(entry, now));
}

/** When the first Retry-After runs out. */
export function earliestAllowed({ marks }: Memory): number {
  return Math.min(...marks.map(({ barredUntil }) => barredUntil));
}

/** The one in use if nothing is held against it, else the next such, else the next that is not barred. */
export function choosePcscf({ marks, pcscf }: Memory, now: number): number {
  const firstFrom = (start: number, isUsable: (entry: Mark) => boolean): number | undefined =>
    marks.map((_, offset) => (start + offset) % marks.length).find((index) => isUsable(marks[index] ?? UNMARKED));
  return (
    firstFrom(pcscf, (entry) => isClear(entry, now)) ??
    firstFrom(pcscf + 1, ({ barredUntil }) => barredUntil <= now) ??
    pcscf
  );
}

import type { Turn } from './turn.js';
import type { Mark, Memory } from './types.js';

export const UNMARKED: Mark = { avoidedUntil: 0, barredUntil: 0 };

/** Holds something against the P-CSCF in use, for `duration` from now unless it is already held for longer. */
export function mark(turn: Turn, kind: keyof Mark, duration: number): void {
  const { marks, pcscf } = turn.memory;
  const before = marks[pcscf] ?? UNMARKED;
  turn.remember({ marks: marks.with(pcscf, { ...before, [kind]: Math.max(before[kind], turn.now + duration) }) });
}

/** Until when the P-CSCF in use has asked to be left alone. */
export function barredUntil({ marks, pcscf }: Memory): number {
  return (marks[pcscf] ?? UNMARKED).barredUntil;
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

import type { Turn } from './turn.js';
import type { Mark, Memory } from './types.js';

const UNMARKED: Mark = { avoidedUntil: 0, barredUntil: 0 };

function markOf({ marks }: Memory, pcscf: string | undefined): Mark {
  return marks[pcscf ?? ''] ?? UNMARKED;
}

function isClear({ avoidedUntil, barredUntil }: Mark, now: number): boolean {
  return avoidedUntil <= now && barredUntil <= now;
}

/** Holds something against the P-CSCF in use, for `duration` from now unless it is already held for longer. */
export function mark(turn: Turn, kind: keyof Mark, duration: number): void {
  const { memory, now } = turn;
  if (memory.pcscf === undefined) return;
  const before = markOf(memory, memory.pcscf);
  const held = Object.entries(memory.marks).filter(([, entry]) => !isClear(entry, now));
  const after = { ...before, [kind]: Math.max(before[kind], now + duration) };
  turn.remember({ marks: Object.fromEntries([...held, [memory.pcscf, after]]) });
}

/** Until when the P-CSCF in use has asked to be left alone. */
export function barredUntil(memory: Memory): number {
  return markOf(memory, memory.pcscf).barredUntil;
}

export function barredPcscfs({ marks }: Memory, now: number): string[] {
  return Object.keys(marks).filter((pcscf) => (marks[pcscf]?.barredUntil ?? 0) > now);
}

export function hasClearPcscf(memory: Memory, now: number): boolean {
  return memory.pcscfs.some((pcscf) => isClear(markOf(memory, pcscf), now));
}

/** When the first Retry-After runs out. */
export function earliestAllowed(memory: Memory): number {
  return memory.pcscfs.length === 0 ? 0 : Math.min(...memory.pcscfs.map((pcscf) => markOf(memory, pcscf).barredUntil));
}

/** The one in use if nothing is held against it, else the next such, else the next that is not barred. */
export function choosePcscf(memory: Memory, now: number): string | undefined {
  const { pcscfs } = memory;
  const current = pcscfs.indexOf(memory.pcscf ?? '');
  const firstFrom = (start: number, isUsable: (entry: Mark) => boolean): string | undefined =>
    [...pcscfs.slice(start), ...pcscfs.slice(0, start)].find((pcscf) => isUsable(markOf(memory, pcscf)));
  return (
    firstFrom(Math.max(current, 0), (entry) => isClear(entry, now)) ??
    firstFrom(current + 1, ({ barredUntil }) => barredUntil <= now)
  );
}

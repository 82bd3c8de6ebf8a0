/** RFC 3261 17.1.1.1, in milliseconds. */
export interface SipTimers {
  t1: number;
  t2: number;
  t4: number;
}

export const DEFAULT_TIMERS: SipTimers = { t1: 500, t2: 4000, t4: 5000 };

/** Timers B, F, H and J. */
export function transactionTimeout({ t1 }: SipTimers): number {
  return 64 * t1;
}

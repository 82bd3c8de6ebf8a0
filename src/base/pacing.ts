const BASE_TIME = { allFailed: 30_000, oneWorks: 90_000 };
const MAX_TIME = 1_800_000;

/** RFC 5626 4.5, in milliseconds: 30 to 60 s after the first failure, doubling up to 15 to 30 min. */
export function backoffDelay(failures: number, fraction: number, hasOtherFlow = false): number {
  return Math.min(MAX_TIME, BASE_TIME[hasOtherFlow ? 'oneWorks' : 'allFailed'] * 2 ** failures) * (0.5 + fraction / 2);
}

/** TS 24.229 5.1.1.3, 5.1.1.4.1: milliseconds until something granted for `seconds` is refreshed. */
export function refreshDelay(seconds: number): number {
  return (seconds > 1200 ? seconds - 600 : seconds / 2) * 1000;
}

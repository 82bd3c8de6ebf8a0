import { type ErrorCode, ImsError, toImsError } from '../../base/errors.js';

export const SHARING_VIOLATION = 0x8010000b;
export const CARD_WAS_RESET = 0x80100068;

/** By the return codes of PC/SC part 5. */
const MEANINGS: readonly [results: number[], code: ErrorCode, message: string][] = [
  [[0x8010001d, 0x8010001e], 'pcsc-unavailable', 'The PC/SC service (pcscd) is not running'],
  [[0x80100027, 0x8010006a], 'sim-access-denied', 'The PC/SC service refused this user'],
  [[0x80100009, 0x80100017, 0x8010002e], 'reader-absent', 'The card reader is not plugged in'],
  [[0x8010000c, 0x80100069], 'sim-absent', 'The card was removed'],
  [[SHARING_VIOLATION], 'sim-busy', 'Another program holds the card'],
  [[CARD_WAS_RESET], 'sim-failure', 'Another program reset the card in the middle of a command'],
  [[0x80100066], 'sim-failure', 'The card does not answer; it may be in the wrong way round'],
];

export function resultOf(error: unknown): number | undefined {
  const { code } = (error ?? {}) as { code?: unknown };
  return typeof code === 'number' ? code : undefined;
}

export function pcscFailure(cause: unknown): ImsError {
  const meaning = MEANINGS.find(([results]) => results.includes(resultOf(cause) ?? 0));
  return meaning ? new ImsError(meaning[1], meaning[2], { cause }) : toImsError(cause, 'sim-failure', 'PC/SC');
}

import { type ErrorCode, ImsError, toImsError } from '../../base/errors.js';

export const SHARING_VIOLATION = 0x8010000b;
export const CARD_WAS_RESET = 0x80100068;
/** Unresponsive, and unpowered, which is what pcsc-lite calls a card that gave no ATR. */
const CARD_IS_MUTE = [0x80100066, 0x80100067];

/** By the return codes of PC/SC part 5. */
const MEANINGS: readonly [results: number[], code: ErrorCode, message: string][] = [
  [[0x8010001d, 0x8010001e], 'pcsc-unavailable', 'The PC/SC service (pcscd) is not running'],
  [[0x80100027, 0x8010006a], 'sim-access-denied', 'The PC/SC service refused this user'],
  [[0x80100009, 0x80100017, 0x8010002e], 'reader-absent', 'The card reader is not plugged in'],
  [[0x8010000c, 0x80100069], 'sim-absent', 'The card was removed'],
  [[SHARING_VIOLATION], 'sim-busy', 'Another program holds the card'],
  [[CARD_WAS_RESET], 'sim-failure', 'Another program reset the card in the middle of a command'],
  [CARD_IS_MUTE, 'sim-failure', 'The card does not answer; it may be in the wrong way round'],
  [
    [0x8010000f, 0x8010001c, 0x80100065],
    'sim-unsupported',
    'The card is of a kind that the reader cannot use as a SIM',
  ],
];

export function resultOf(error: unknown): number | undefined {
  const { code } = (error ?? {}) as { code?: unknown };
  return typeof code === 'number' ? code : undefined;
}

export function pcscFailure(cause: unknown): ImsError {
  const meaning = MEANINGS.find(([results]) => results.includes(resultOf(cause) ?? 0));
  return meaning ? new ImsError(meaning[1], meaning[2], { cause }) : toImsError(cause, 'sim-failure', 'PC/SC');
}

/** Whether another reader may still do. A security key or a bank card may come first, and polkit rules by reader. */
export function concernsOneReader(error: unknown): boolean {
  const codes: ErrorCode[] = ['sim-unsupported', 'sim-busy', 'sim-access-denied'];
  return codes.includes(pcscFailure(error).code) || CARD_IS_MUTE.includes(resultOf(error) ?? 0);
}

/** The lines of an answer. Each command that has no entry, or whose arguments do not match, gets ERROR. */
export type AtCommand = readonly [RegExp, (...values: string[]) => string[] | Promise<string[]>];

/** TS 27.007 9.2 */
const CME_ERRORS = {
  'operation not allowed': 3,
  'SIM not inserted': 10,
  'SIM PIN required': 11,
  'SIM PUK required': 12,
  'incorrect password': 16,
  'memory full': 20,
  'not found': 22,
  'incorrect parameters': 50,
};

export class CmeError extends Error {
  readonly number: number;

  constructor(text: keyof typeof CME_ERRORS) {
    super(text);
    this.number = CME_ERRORS[text];
  }
}

import { closest, distance } from 'fastest-levenshtein';
import { ImsError } from '../base/errors.js';
import { hasControlCharacter } from '../sip/syntax.js';

export function refuse(problem: string): never {
  throw new ImsError('invalid-option', problem);
}

/** The known word that `word` may be a misspelling of. */
function suggestion(word: string, known: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, '');
  const nearest = closest(plain(word), known.map(plain));
  const isNear =
    known.length > 0 && distance(plain(word), nearest) <= Math.max(word.length > 3 ? 2 : 1, word.length / 3);
  return isNear ? known.find((candidate) => plain(candidate) === nearest) : undefined;
}

export function checkObject(what: string, value: unknown): asserts value is object {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) refuse(`${what} must be an object`);
}

/** A misspelt option would otherwise be ignored without a word. */
export function checkKeys(what: string, value: unknown, known: readonly string[]): void {
  checkObject(what, value);
  const stray = Object.keys(value).find((key) => !known.includes(key));
  if (stray === undefined) return;
  const meant = suggestion(stray, known);
  refuse(
    `${what} has no option ${JSON.stringify(stray)}. ${meant ? `Did you mean ${meant}?` : `It takes ${known.join(', ')}`}`,
  );
}

export function oneOf<T>(name: string, value: T | undefined, allowed: readonly T[]): T | undefined {
  if (value === undefined || allowed.includes(value)) return value;
  const choices = allowed.length > 3 ? `one of ${allowed.join(', ')}` : allowed.join(' or ');
  return refuse(`${name} must be ${choices}, not ${JSON.stringify(value)}`);
}

/** One of the allowed values, or a list of them that is not empty. */
export function someOf<T>(name: string, value: T | readonly T[] | undefined, allowed: readonly T[]): T[] | undefined {
  const list = listOf(value);
  if (list?.length === 0) refuse(`${name} must not be empty`);
  return list && [...new Set(list.map((item) => oneOf(name, item, allowed) ?? refuse(`${name} has a gap`)))];
}

export function positiveInteger(name: string, value: number | undefined, most = 2 ** 32 - 1): number | undefined {
  if (value === undefined || (Number.isInteger(value) && value > 0 && value <= most)) return value;
  return refuse(`${name} must be a whole number from 1 to ${most}`);
}

/** The error does not show the value, which may be a secret. */
export function plainText(name: string, value: string | undefined): string | undefined {
  if (value === undefined || (typeof value === 'string' && !hasControlCharacter(value))) return value;
  return refuse(`${name} must be text without control characters`);
}

export function listOf<T>(value: T | readonly T[] | undefined): T[] | undefined {
  return value === undefined ? undefined : ([value].flat() as T[]);
}

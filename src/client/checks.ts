import { ImsError } from '../base/errors.js';

export function refuse(problem: string): never {
  throw new ImsError('invalid-option', problem);
}

/** A misspelt option would otherwise be ignored without a word. */
export function checkKeys(what: string, value: unknown, known: readonly string[]): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) refuse(`${what} must be an object`);
  const stray = Object.keys(value).find((key) => !known.includes(key));
  if (stray !== undefined) refuse(`${what} has no option ${JSON.stringify(stray)}. It takes ${known.join(', ')}`);
}

export function oneOf<T>(name: string, value: T | undefined, allowed: readonly T[]): T | undefined {
  if (value === undefined || allowed.includes(value)) return value;
  return refuse(`${name} must be ${allowed.join(' or ')}, not ${JSON.stringify(value)}`);
}

export function positiveInteger(name: string, value: number | undefined): number | undefined {
  if (value === undefined || (Number.isInteger(value) && value > 0 && value < 2 ** 32)) return value;
  return refuse(`${name} must be a whole number from 1 to 4294967295`);
}

export function listOf<T>(value: T | readonly T[] | undefined): T[] | undefined {
  return value === undefined ? undefined : ([value].flat() as T[]);
}

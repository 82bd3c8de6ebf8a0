import { checkKeys, oneOf } from '../client/checks.js';
import type { OriginOptions } from '../registration/line.js';

const KEYS: readonly (keyof OriginOptions)[] = [
  'identity',
  'displayName',
  'anonymous',
  'acceptContact',
  'noFork',
  'headers',
];

/** A misspelt `anonymous` would otherwise give the identity away. The line checks the other values as it uses them. */
export function checkOrigin(what: string, options: OriginOptions, furtherKeys: readonly string[] = []): void {
  checkKeys(what, options, [...KEYS, ...furtherKeys]);
  oneOf('anonymous', options.anonymous, [true, false]);
  oneOf('noFork', options.noFork, [true, false]);
}

import { ImsError } from '../base/errors.js';

/** Names in lower case. A parameter without a value has the empty string. */
export type Parameters = ReadonlyMap<string, string>;

const TOKEN = /^[\w.!%*+`'~-]+$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

export function hasControlCharacter(text: string): boolean {
  return /\p{Cc}/u.test(text);
}

export function malformed(problem: string): ImsError {
  return new ImsError('malformed-message', `Malformed SIP message: ${problem}`);
}

/** The index of `wanted` outside quoted strings and angle brackets, or -1. */
export function indexOutsideQuotes(text: string, wanted: string, from = 0): number {
  let closer = '';
  for (let i = from; i < text.length; i++) {
    const character = text[i];
    if (closer) {
      if (character === closer) closer = '';
      else if (character === '\\' && closer === '"') i++;
    } else if (character === wanted) return i;
    else if (character === '"') closer = '"';
    else if (character === '<') closer = '>';
  }
  return -1;
}

/** Trimmed parts, without the empty ones. */
export function splitOutsideQuotes(text: string, separator: ',' | ';'): string[] {
  const parts: string[] = [];
  for (let start = 0; start <= text.length; ) {
    const found = indexOutsideQuotes(text, separator, start);
    const end = found < 0 ? text.length : found;
    const part = text.slice(start, end).trim();
    if (part) parts.push(part);
    start = end + 1;
  }
  return parts;
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function unquote(text: string): string {
  if (text.length < 2 || !text.startsWith('"') || !text.endsWith('"')) return text;
  return text.slice(1, -1).replace(/\\(.)/gs, '$1');
}

export function parseParameters(parts: readonly string[]): Parameters {
  const parameters = new Map<string, string>();
  for (const part of parts) {
    const equals = part.indexOf('=');
    const name = (equals < 0 ? part : part.slice(0, equals)).trim().toLowerCase();
    if (!parameters.has(name)) parameters.set(name, equals < 0 ? '' : unquote(part.slice(equals + 1).trim()));
  }
  return parameters;
}

/** A value such as `active;expires=600`. The value comes back in lower case. */
export function parseParameterized(text: string): { value: string; parameters: Parameters } {
  const [value = '', ...rest] = splitOutsideQuotes(text, ';');
  return { value: value.toLowerCase(), parameters: parseParameters(rest) };
}

/** Larger values count as 2^32 - 1 (RFC 3261 10.2.1.1). */
export function parseSeconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 32 - 1) : undefined;
}

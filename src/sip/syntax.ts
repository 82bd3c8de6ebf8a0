import { ImsError } from '../base/errors.js';

const CASE_BIT = 0x20;
/** As a pattern. */
export const TOKEN = "[\\w.!%*+`'~-]+";
const WHOLE_TOKEN = new RegExp(`^${TOKEN}$`);
const IS_IN_TOKENS = Uint8Array.from({ length: 128 }, (_, code) => Number(isToken(String.fromCharCode(code))));

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

export function blanksEnd(text: string, start: number): number {
  let end = start;
  while (end < text.length && isBlank(text.charCodeAt(end))) end++;
  return end;
}

/** Where the blanks before `end` begin, but not before `start`. */
export function blanksStart(text: string, start: number, end: number): number {
  let at = end;
  while (at > start && isBlank(text.charCodeAt(at - 1))) at--;
  return at;
}

/** This part of `text`, without the spaces and tabs around it. */
export function trimmed(text: string, start: number, end: number): string {
  const from = blanksEnd(text, start);
  return text.slice(from, blanksStart(text, from, end));
}

export function tokenEnd(text: string, start: number): number {
  let end = start;
  while (end < text.length && IS_IN_TOKENS[text.charCodeAt(end)] === 1) end++;
  return end;
}

export function isToken(text: string): boolean {
  return WHOLE_TOKEN.test(text);
}

export function hasControlCharacter(text: string): boolean {
  return /\p{Cc}/u.test(text);
}

export function malformed(problem: string): ImsError {
  return new ImsError('malformed-message', `Malformed SIP message: ${problem}`);
}

/** Whether this part of `text` spells `name`, in any case of its ASCII letters. */
export function isNamed(name: string, text: string, start = 0, end = text.length): boolean {
  if (end - start !== name.length) return false;
  for (let at = 0; at < name.length; at++) {
    const code = name.charCodeAt(at);
    const other = text.charCodeAt(start + at);
    if (code !== other && !((code ^ other) === CASE_BIT && isLetter(code))) return false;
  }
  return true;
}

function isLetter(code: number): boolean {
  return (code | CASE_BIT) >= 0x61 && (code | CASE_BIT) <= 0x7a;
}

/** The text's length if it is not found. */
function next(text: string, character: string, from: number): number {
  const at = text.indexOf(character, from);
  return at < 0 ? text.length : at;
}

function closingQuote(text: string, opening: number): number {
  for (let at = next(text, '"', opening + 1); at < text.length; at = next(text, '"', at + 1)) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}

/** The index of each `separator` outside quoted strings and angle brackets, and last the text's length. */
export function partEnds(text: string, separator: string, from = 0): number[] {
  const ends: number[] = [];
  let quote = next(text, '"', from);
  let bracket = next(text, '<', from);
  for (let end = next(text, separator, from); ; ) {
    if (end <= quote && end <= bracket) {
      ends.push(end);
      if (end === text.length) return ends;
      end = next(text, separator, end + 1);
      continue;
    }
    const after = 1 + (quote < bracket ? closingQuote(text, quote) : next(text, '>', bracket));
    // No search is repeated, which keeps the time linear.
    if (quote < after) quote = next(text, '"', after);
    if (bracket < after) bracket = next(text, '<', after);
    if (end < after) end = next(text, separator, after);
  }
}

/** Trimmed parts, without the empty ones. They are added to `parts`, if that is given. */
export function splitOutsideQuotes(text: string, separator: ',' | ';', parts: string[] = []): string[] {
  let start = 0;
  for (const end of text.includes(separator) ? partEnds(text, separator) : [text.length]) {
    const part = text.slice(start, end).trim();
    if (part) parts.push(part);
    start = end + 1;
  }
  return parts;
}

export function quote(text: string): string {
  return `"${text.includes('"') || text.includes('\\') ? text.replace(/["\\]/g, '\\$&') : text}"`;
}

export function unquote(text: string): string {
  if (text.length < 2 || text[0] !== '"' || text[text.length - 1] !== '"') return text;
  const inside = text.slice(1, -1);
  return inside.includes('\\') ? inside.replace(/\\(.)/gs, '$1') : inside;
}

/** NaN unless the text is all digits. */
export function parseDigits(text: string): number {
  let value = text.length > 0 ? 0 : Number.NaN;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) return Number.NaN;
    value = 10 * value + digit;
  }
  return value;
}

/** Larger values count as 2^32 - 1 (RFC 3261 10.2.1.1). */
export function parseSeconds(text: string | undefined): number | undefined {
  const seconds = parseDigits(text ?? '');
  return Number.isNaN(seconds) ? undefined : Math.min(seconds, 2 ** 32 - 1);
}

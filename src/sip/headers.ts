import { isNamed, splitOutsideQuotes } from './syntax.js';

export type Header = readonly [name: string, value: string];

const COMPACT_FORMS = new Map(
  Object.entries({
    a: 'accept-contact',
    b: 'referred-by',
    c: 'content-type',
    d: 'request-disposition',
    e: 'content-encoding',
    f: 'from',
    i: 'call-id',
    j: 'reject-contact',
    k: 'supported',
    l: 'content-length',
    m: 'contact',
    o: 'event',
    r: 'refer-to',
    s: 'subject',
    t: 'to',
    u: 'allow-events',
    v: 'via',
    x: 'session-expires',
    y: 'identity',
  }),
);

export function canonicalName(name: string): string {
  const lower = name.toLowerCase();
  return lower.length === 1 ? (COMPACT_FORMS.get(lower) ?? lower) : lower;
}

/** Whether two names are of the same header, in any case or compact form. */
export function sameHeader(a: string, b: string): boolean {
  if (a.length === 1 || b.length === 1) return canonicalName(a) === canonicalName(b);
  return a.length === b.length && (a === b || isNamed(a, b));
}

/** Header lines in order, found by name in any case or compact form. Values are unfolded text. */
export class SipHeaders implements Iterable<Header> {
  constructor(private readonly lines: readonly Header[]) {}

  /** The first line with this name. */
  get(name: string): string | undefined {
    for (const line of this.lines) if (sameHeader(line[0], name)) return line[1];
    return undefined;
  }

  /** Every line with this name, each whole. */
  all(name: string): string[] {
    const values: string[] = [];
    for (const line of this.lines) if (sameHeader(line[0], name)) values.push(line[1]);
    return values;
  }

  /** Every value of a list header, whether repeated or joined by commas. */
  list(name: string): string[] {
    const values: string[] = [];
    for (const line of this.lines) if (sameHeader(line[0], name)) splitOutsideQuotes(line[1], ',', values);
    return values;
  }

  [Symbol.iterator](): Iterator<Header> {
    return this.lines[Symbol.iterator]();
  }
}

/** A line for each value. An undefined value gives none. */
export function headerLines(name: string, values: string | undefined | readonly string[]): Header[] {
  if (values === undefined) return [];
  return typeof values === 'string' ? [[name, values]] : values.map((value) => [name, value]);
}

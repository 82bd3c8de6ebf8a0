import { splitOutsideQuotes } from './syntax.js';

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

/** Header lines in order, found by name in any case or compact form. Values are unfolded text. */
export class SipHeaders implements Iterable<Header> {
  private readonly names: readonly string[];

  constructor(private readonly lines: readonly Header[]) {
    this.names = lines.map(([name]) => canonicalName(name));
  }

  /** The first line with this name. */
  get(name: string): string | undefined {
    return this.lines[this.names.indexOf(canonicalName(name))]?.[1];
  }

  /** Every line with this name, each whole. */
  all(name: string): string[] {
    const wanted = canonicalName(name);
    return this.lines.filter((_, index) => this.names[index] === wanted).map(([, value]) => value);
  }

  /** Every value of a list header, whether repeated or joined by commas. */
  list(name: string): string[] {
    return this.all(name).flatMap((line) => splitOutsideQuotes(line, ','));
  }

  [Symbol.iterator](): Iterator<Header> {
    return this.lines[Symbol.iterator]();
  }
}

/** A line for each value. An undefined value gives none. */
export function headerLines(name: string, values: string | undefined | readonly string[]): Header[] {
  return [values ?? []].flat().map((value) => [name, value]);
}

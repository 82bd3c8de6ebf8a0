import { blanksEnd, blanksStart, isNamed, partEnds, trimmed, unquote } from './syntax.js';

const EQUALS = 61;

/** Names come in lower case, and the first of a repeated one counts. One without a value has the empty string. */
export class Parameters implements Iterable<[name: string, value: string]> {
  /** Four for each: its name's start and end, and its value's. Few are ever read, so none is cut out until then. */
  private readonly offsets: number[] = [];

  /** @internal `ends` are those of `partEnds`, and the first part that counts begins at `from`. */
  constructor(
    private readonly text: string,
    ends: readonly number[],
    from: number,
  ) {
    let start = from;
    for (const end of ends) {
      if (end < from) continue;
      start = blanksEnd(text, start);
      let equals = start;
      while (equals < end && text.charCodeAt(equals) !== EQUALS) equals++;
      if (start < end) this.offsets.push(start, blanksStart(text, start, equals), equals + 1, end);
      start = end + 1;
    }
  }

  get(name: string): string | undefined {
    const at = this.find(name);
    return at < 0 ? undefined : this.valueAt(at);
  }

  has(name: string): boolean {
    return this.find(name) >= 0;
  }

  [Symbol.iterator](): Iterator<[name: string, value: string]> {
    const found = new Map<string, string>();
    for (let at = 0; at < this.offsets.length; at += 4) {
      const name = this.text.slice(this.offsets[at], this.offsets[at + 1]).toLowerCase();
      if (!found.has(name)) found.set(name, this.valueAt(at));
    }
    return found.entries();
  }

  private find(name: string): number {
    const offsets = this.offsets;
    for (let at = 0; at < offsets.length; at += 4) {
      if (isNamed(name, this.text, offsets[at] as number, offsets[at + 1] as number)) return at;
    }
    return -1;
  }

  private valueAt(at: number): string {
    return unquote(trimmed(this.text, this.offsets[at + 2] as number, this.offsets[at + 3] as number));
  }
}

export function parseParameters(text: string, separator: ',' | ';' = ';', from = 0): Parameters {
  return new Parameters(text, partEnds(text, separator, from), from);
}

/** What stands before the first semicolon, and the parameters after it. */
export function splitParameters(text: string): { value: string; parameters: Parameters } {
  const ends = partEnds(text, ';');
  const end = ends[0] ?? 0;
  return { value: trimmed(text, 0, end), parameters: new Parameters(text, ends, end + 1) };
}

/** A value such as `active;expires=600`. The value comes back in lower case. */
export function parseParameterized(text: string): { value: string; parameters: Parameters } {
  const { value, parameters } = splitParameters(text);
  return { value: value.toLowerCase(), parameters };
}

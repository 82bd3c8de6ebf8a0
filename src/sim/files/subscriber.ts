import { type Credentials, checkCredentials } from '../credentials.js';
import { isImsi } from '../identity.js';
import { type Cell, type Entry, type Field, fieldNamed, fileError } from './entry.js';

const BLANK = /^(|null|none|n\/a|~|-)$/i;
const SCIENTIFIC = /^\d([.,]\d+)?E\+\d+$|^\d[.,]\d+E\d+$/i;
const SPREADSHEET_HINT = 'Export the file again from its source, with the column formatted as text.';

/** Without the guards that keep a spreadsheet from taking digits for a number: `="001"` and `'001`. */
function unguarded(text: string): string {
  return text
    .trim()
    .replace(/^="(.*)"$|^'(.*?)'?$/, '$1$2')
    .trim();
}

/** Turns one entry of a file into credentials. Every message names the line, and the field as the file calls it. */
export class SubscriberEntry {
  private readonly cells = new Map<Field, Cell[]>();

  constructor(
    private readonly entry: Entry,
    private readonly path: string,
  ) {
    for (const cell of entry.cells) {
      const field = fieldNamed(cell.name);
      const value = typeof cell.value === 'string' ? unguarded(cell.value) : cell.value;
      if (!field || BLANK.test(String(value))) continue;
      const given = this.cells.get(field) ?? [];
      given.push({ ...cell, value });
      this.cells.set(field, given);
    }
  }

  get line(): number {
    return this.entry.line;
  }

  /** Undefined if it is missing or damaged, which `credentials()` then explains. */
  get imsi(): string | undefined {
    const digits = this.imsiText();
    return digits !== undefined && isImsi(digits) && !hasLostZeros(digits) ? digits : undefined;
  }

  credentials(): Credentials {
    if (this.entry.fault) throw fileError(this.path, this.line, this.entry.fault);
    const imsi = this.text('imsi') && this.imsiText();
    if (imsi && hasLostZeros(imsi)) {
      this.refuse(
        'imsi',
        `has only ${imsi.length} digits: a spreadsheet has dropped its leading zeros`,
        SPREADSHEET_HINT,
      );
    }
    this.applyOpType();
    const impus = this.cells
      .get('impus')
      ?.flatMap(({ value }) => (Array.isArray(value) ? value : value.split(/[\s,]+/)));
    const input = {
      imsi,
      ...Object.fromEntries(
        (['k', 'op', 'opc', 'top', 'topc', 'impi', 'domain'] as const).map((key) => [key, this.text(key)]),
      ),
      impus: impus?.map((uri) => this.legible('impus', uri.trim())),
      algorithm: this.text('algorithm')?.toLowerCase(),
      imei: this.text('imei')?.replace(/[\s-]/g, ''),
      resLength: this.number('resLength'),
      keccakIterations: this.number('keccakIterations'),
      sqn: this.sqn(),
      mncLength: this.number('mncLength') ?? mncLengthIn(imsi, this.text('mnc')),
    };
    return checkCredentials(input, this.path, (field) => {
      const { line, name } = this.placeOf(field);
      return `${this.path} line ${line}: ${name}`;
    });
  }

  private imsiText(): string | undefined {
    return this.cells
      .get('imsi')?.[0]
      ?.value.toString()
      .replace(/^imsi-|\s|\.0$/gi, '');
  }

  private placeOf(field: Field): { line: number; name: string } {
    const cell = this.cells.get(field)?.[0] ?? this.entry.cells.find(({ name }) => fieldNamed(name) === field);
    return { line: cell?.line ?? this.line, name: cell?.name.trim() ?? field };
  }

  private refuse(field: Field, problem: string, hint?: string): never {
    const { line, name } = this.placeOf(field);
    throw fileError(this.path, line, `${name} ${problem}`, hint);
  }

  private legible(field: Field, text: string): string {
    return text.includes('\ufffd') ? this.refuse(field, 'is not UTF-8 text', 'Save the file as UTF-8.') : text;
  }

  private text(field: Field): string | undefined {
    const [first, ...others] = this.cells.get(field) ?? [];
    if (!first) return undefined;
    const rival = others.find(({ value }) => value !== first.value);
    if (rival) this.refuse(field, `is given again, with another value, as ${rival.name} in line ${rival.line}`);
    if (typeof first.value !== 'string') this.refuse(field, 'must be one value, not a list');
    if (SCIENTIFIC.test(first.value)) {
      this.refuse(field, 'is in scientific notation: a spreadsheet has rounded its digits away', SPREADSHEET_HINT);
    }
    return this.legible(field, first.value);
  }

  private number(field: Field): number | undefined {
    const text = this.text(field);
    // The MongoDB shell prints Long("96").
    return text === undefined ? undefined : Number(text.replace(/^\w*Long\(\W?(\d+)\W?\)$/, '$1'));
  }

  /** Decimal, unless it is written as its six bytes. */
  private sqn(): number | undefined {
    const text = this.text('sqn') ?? '';
    return /^[\da-f]{12}$/i.test(text) && /^0|[a-f]/i.test(text) ? Number.parseInt(text, 16) : this.number('sqn');
  }

  /** UERANSIM has one field for both OP and OPc, and another that says which it is. */
  private applyOpType(): void {
    const op = this.cells.get('op');
    if (!op || !this.entry.cells.some(({ name }) => fieldNamed(name) === 'opType' || name === 'supi')) return;
    const type = this.text('opType')?.toLowerCase();
    if (type !== 'op' && type !== 'opc') this.refuse('opType', 'must be OP or OPC');
    if (type === 'op') return;
    this.cells.set('opc', [...op, ...(this.cells.get('opc') ?? [])]);
    this.cells.delete('op');
  }
}

/** The test network's 001… comes back from a spreadsheet as 13 digits. Issued IMSIs have 14 or 15. */
function hasLostZeros(imsi: string): boolean {
  return /^[1-9]\d{0,12}$/.test(imsi);
}

/** The length at which the IMSI holds this MNC, whose own leading zeros may be lost. */
function mncLengthIn(imsi: string | undefined, mnc: string | undefined): 2 | 3 | undefined {
  const digits = mnc?.replace(/\.0$/, '');
  if (!imsi || !digits) return undefined;
  return ([2, 3] as const).find((length) => imsi.slice(3, 3 + length) === digits.padStart(length, '0'));
}

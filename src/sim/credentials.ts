import { ImsError } from '../base/errors.js';
import type { SimProfile } from './adapter.js';
import { isImsi } from './identity.js';
import { deriveOpc } from './milenage.js';
import { deriveTopc } from './tuak.js';

/** A software SIM's data. Keys are bytes or hex digits. */
export interface SimCredentials {
  imsi: string;
  /** Default: `tuak` if `topc` or `top` is given, else `milenage`. `xor` is the test algorithm of TS 34.108. */
  algorithm?: 'milenage' | 'tuak' | 'xor';
  /** 16 bytes, or for TUAK 16 or 32. */
  k: string | Uint8Array;
  /** Milenage takes `opc` or `op`, of 16 bytes. */
  opc?: string | Uint8Array;
  op?: string | Uint8Array;
  /** TUAK takes `topc` or `top`, of 32 bytes. */
  topc?: string | Uint8Array;
  top?: string | Uint8Array;
  /** In bytes. TUAK: 4, 8 (the default) or 16. XOR: 4 to 16 (the default). */
  resLength?: number;
  /** For TUAK. Default 1. */
  keccakIterations?: number;
  /** Where the sequence numbers start while none are stored. */
  sqn?: number;
  mncLength?: 2 | 3;
  imei?: string;
  /** With `impus` and `domain`, makes it an ISIM. */
  impi?: string;
  impus?: readonly string[];
  domain?: string;
}

export type CredentialField = keyof SimCredentials;

/** Under TUAK it is TOP or TOPc. */
type OperatorKey = { kind: 'op' | 'opc'; value: Buffer };

type Secrets = { k: Buffer; resLength?: number } & (
  | { algorithm: 'milenage' | 'tuak'; operatorKey: OperatorKey; keccakIterations?: number }
  | { algorithm: 'xor' }
);

export type Credentials = Secrets & { profile: SimProfile & { imsi: string }; sqn?: number };

/** Says where a field stands and what it is called there, such as `cards.csv line 3: Ki`. */
export type FieldNamer = (field: CredentialField) => string;

const RES_LENGTHS = {
  milenage: { fits: (length: number) => length === 8, expected: '8 for Milenage' },
  tuak: { fits: (length: number) => [4, 8, 16].includes(length), expected: '4, 8 or 16 for TUAK' },
  xor: { fits: (length: number) => isWithin(length, 4, 16), expected: 'from 4 to 16' },
};

function isText(value: unknown): boolean {
  return typeof value === 'string';
}

function isWithin(value: number, least: number, most: number): boolean {
  return Number.isInteger(value) && value >= least && value <= most;
}

/** No message shows a value, since any may be a key. */
class Fields {
  constructor(
    private readonly values: Partial<Record<CredentialField, unknown>>,
    private readonly nameOf: FieldNamer,
  ) {}

  refuse(field: CredentialField, problem: string): never {
    throw new ImsError('credentials-invalid', `${this.nameOf(field)} ${problem}`);
  }

  has(field: CredentialField): boolean {
    return this.values[field] !== undefined && this.values[field] !== null;
  }

  optional<T>(field: CredentialField, isValid: (value: T) => boolean, expected: string): T | undefined {
    if (!this.has(field)) return undefined;
    const value = this.values[field] as T;
    return isValid(value) ? value : this.refuse(field, `must be ${expected}`);
  }

  key(field: CredentialField, ...lengths: number[]): Buffer | undefined {
    if (!this.has(field)) return undefined;
    const value = this.values[field];
    if (value instanceof Uint8Array) {
      if (!lengths.includes(value.length)) this.refuse(field, `needs ${lengths.join(' or ')} bytes`);
      return Buffer.from(value);
    }
    const wanted = lengths.map((length) => length * 2).join(' or ');
    const digits = typeof value === 'string' ? value.replace(/(^|\s)0x|\s/gi, '') : '?';
    if (!/^[\da-f]*$/i.test(digits)) this.refuse(field, `must be a string of ${wanted} hex digits`);
    if (!lengths.includes(digits.length / 2)) this.refuse(field, `has ${digits.length} hex digits and needs ${wanted}`);
    return Buffer.from(digits, 'hex');
  }
}

/** Checks data from outside. `source` says where it came from. */
export function checkCredentials(
  input: unknown,
  source: string,
  nameOf: FieldNamer = (field) => `${source}: ${field}`,
): Credentials {
  if (typeof input !== 'object' || input === null) {
    throw new ImsError('credentials-invalid', `${source}: expected an object with imsi, k and opc`);
  }
  const fields = new Fields(input, nameOf);
  return {
    profile: profileOf(fields),
    ...secretsOf(fields),
    sqn: fields.optional<number>('sqn', (value) => isWithin(value, 0, 2 ** 48 - 1), 'a 48-bit number'),
  };
}

function profileOf(fields: Fields): Credentials['profile'] {
  const imsi =
    fields.optional<string>('imsi', (value) => isText(value) && isImsi(value), 'a string of 6 to 15 digits') ??
    fields.refuse('imsi', 'is missing');
  const isim = {
    impi: fields.optional<string>('impi', isText, 'a string'),
    impus: fields.optional<string[]>('impus', (value) => Array.isArray(value) && value.every(isText), 'a list of URIs'),
    domain: fields.optional<string>('domain', isText, 'a string'),
  };
  const isImei = (value: string): boolean => isText(value) && /^\d{14,16}$/.test(value);
  return {
    imsi,
    mncLength: fields.optional<2 | 3>('mncLength', (value) => value === 2 || value === 3, '2 or 3'),
    imei: fields.optional('imei', isImei, 'a string of 14 to 16 digits'),
    isim: isim.impi || isim.impus || isim.domain ? isim : undefined,
  };
}

function secretsOf(fields: Fields): Secrets {
  const isAlgorithm = (name: string): boolean => Object.hasOwn(RES_LENGTHS, name);
  const algorithm =
    fields.optional<Secrets['algorithm']>('algorithm', isAlgorithm, 'milenage, tuak or xor') ??
    (fields.has('topc') || fields.has('top') ? 'tuak' : 'milenage');
  const k = fields.key('k', ...(algorithm === 'tuak' ? [16, 32] : [16])) ?? fields.refuse('k', 'is missing');
  const resLength = fields.optional('resLength', RES_LENGTHS[algorithm].fits, RES_LENGTHS[algorithm].expected);
  if (algorithm === 'xor') return { algorithm, k, resLength };
  if (algorithm === 'milenage') {
    return { algorithm, k, operatorKey: operatorKeyOf(fields, 'op', 16, (op) => deriveOpc(k, op)) };
  }
  const keccakIterations = fields.optional<number>('keccakIterations', (n) => isWithin(n, 1, 255), 'from 1 to 255');
  const operatorKey = operatorKeyOf(fields, 'top', 32, (top) => deriveTopc(k, top, keccakIterations));
  return { algorithm, k, resLength, operatorKey, keccakIterations };
}

function operatorKeyOf(
  fields: Fields,
  name: 'op' | 'top',
  length: number,
  derive: (op: Buffer) => Buffer,
): OperatorKey {
  const derivedName = `${name}c` as const;
  const [op, opc] = [fields.key(name, length), fields.key(derivedName, length)];
  if (op && opc && !derive(op).equals(opc)) {
    fields.refuse(name, `and ${derivedName} do not belong together under this k; give one`);
  }
  if (opc) return { kind: 'opc', value: opc };
  return { kind: 'op', value: op ?? fields.refuse(derivedName, `or ${name} is missing`) };
}

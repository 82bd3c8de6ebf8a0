import { ImsError } from '../base/errors.js';
import type { SimProfile } from './adapter.js';
import { isImsi } from './identity.js';
import { deriveOpc } from './milenage.js';

/** A software SIM's data. Keys are 16 bytes, or 32 hex digits. Give `opc` or `op`. */
export interface SimCredentials {
  imsi: string;
  k: string | Uint8Array;
  opc?: string | Uint8Array;
  op?: string | Uint8Array;
  /** Where the sequence numbers start while none are stored. */
  sqn?: number;
  mncLength?: 2 | 3;
  imei?: string;
  /** With `impus` and `domain`, makes it an ISIM. */
  impi?: string;
  impus?: readonly string[];
  domain?: string;
}

export interface Credentials {
  profile: SimProfile & { imsi: string };
  k: Buffer;
  operatorKey: { kind: 'op' | 'opc'; value: Buffer };
  sqn?: number;
}

/** Checks data from outside. `source` says where it came from. No message shows a value, since any may be a key. */
export function checkCredentials(input: unknown, source: string): Credentials {
  const refuse = (problem: string): never => {
    throw new ImsError('credentials-invalid', `${source}: ${problem}`);
  };
  if (typeof input !== 'object' || input === null) return refuse('expected an object with imsi, k and opc');
  const fields = input as Record<string, unknown>;

  const key = (name: string): Buffer | undefined => {
    const value = fields[name] ?? undefined;
    if (value === undefined) return undefined;
    if (value instanceof Uint8Array) return value.length === 16 ? Buffer.from(value) : refuse(`${name} needs 16 bytes`);
    const digits = typeof value === 'string' ? value.replace(/\s/g, '').replace(/^0x/i, '') : '?';
    if (!/^[\da-f]*$/i.test(digits)) refuse(`${name} must be a string of 32 hex digits`);
    if (digits.length !== 32) refuse(`${name} has ${digits.length} hex digits and needs 32`);
    return Buffer.from(digits, 'hex');
  };
  const optional = <T>(name: string, isValid: (value: T) => boolean, expected: string): T | undefined => {
    const value = (fields[name] ?? undefined) as T | undefined;
    return value === undefined || isValid(value) ? value : refuse(`${name} must be ${expected}`);
  };
  const isText = (value: unknown): boolean => typeof value === 'string';

  const imsi =
    optional<string>('imsi', (value) => isText(value) && isImsi(value), 'a string of 6 to 15 digits') ??
    refuse('imsi is missing');
  const k = key('k') ?? refuse('k is missing');
  const [op, opc] = [key('op'), key('opc')];
  if (op && opc && !deriveOpc(k, op).equals(opc)) refuse('op and opc do not belong together under this k; give one');
  const isim = {
    impi: optional<string>('impi', isText, 'a string'),
    impus: optional<string[]>('impus', (value) => Array.isArray(value) && value.every(isText), 'a list of URIs'),
    domain: optional<string>('domain', isText, 'a string'),
  };
  return {
    k,
    operatorKey: opc ? { kind: 'opc', value: opc } : { kind: 'op', value: op ?? refuse('opc or op is missing') },
    sqn: optional<number>(
      'sqn',
      (value) => Number.isInteger(value) && value >= 0 && value < 2 ** 48,
      'a 48-bit number',
    ),
    profile: {
      imsi,
      mncLength: optional<2 | 3>('mncLength', (value) => value === 2 || value === 3, '2 or 3'),
      imei: optional<string>(
        'imei',
        (value) => isText(value) && /^\d{14,16}$/.test(value),
        'a string of 14 to 16 digits',
      ),
      isim: isim.impi || isim.impus || isim.domain ? isim : undefined,
    },
  };
}

import { ImsError } from '../../base/errors.js';
import type { CredentialField } from '../credentials.js';

/** A value as it stands in a file. It stays text, so that no leading zero is lost. */
export interface Cell {
  name: string;
  value: string | string[];
  line: number;
}

/** What a file says about one subscriber. */
export interface Entry {
  line: number;
  cells: Cell[];
  /** Why it cannot be used. That matters only if it is the one chosen. */
  fault?: string;
}

export type Field = CredentialField | 'opType' | 'mnc';

/** Each field's names, in lower case and without punctuation. */
const NAMES: Record<Field, string[]> = {
  imsi: ['imsi', 'supi'],
  k: ['k', 'ki', 'key'],
  opc: ['opc'],
  op: ['op', 'opopc'],
  opType: ['optype'],
  topc: ['topc'],
  top: ['top'],
  algorithm: ['algorithm', 'algo'],
  resLength: ['reslength'],
  keccakIterations: ['keccakiterations'],
  sqn: ['sqn'],
  mnc: ['mnc'],
  mncLength: ['mnclength', 'mnclen'],
  imei: ['imei'],
  impi: ['impi'],
  impus: ['impus', 'impu'],
  domain: ['domain'],
};
const FIELDS = new Map(Object.entries(NAMES).flatMap(([field, names]) => names.map((name) => [name, field as Field])));

export function fieldNamed(name: string): Field | undefined {
  return FIELDS.get(name.toLowerCase().replace(/[^a-z\d]/g, ''));
}

/** `problem` must not quote the file, since any part of it may be a key. */
export function fileError(path: string, line: number | undefined, problem: string, hint?: string): ImsError {
  return new ImsError('credentials-invalid', `${path}${line ? ` line ${line}` : ''}: ${problem}`, { hint });
}

import { createHmac } from 'node:crypto';
import { detachBytes, joinDetached } from '../base/detach.js';
import { ImsError } from '../base/errors.js';

const HMACS = ['hmac-sha-1-96', 'hmac-md5-96', 'hmac-sha2-256-128'] as const;
const CIPHERS = ['aes-cbc', 'des-ede3-cbc', 'null'] as const;
export const INTEGRITY_ALGORITHMS = [...HMACS, 'aes-gmac', 'aes-gmac-us', 'null'] as const;
export const ENCRYPTION_ALGORITHMS = [...CIPHERS, 'aes-gcm', 'aes-gcm-us'] as const;

export type IntegrityAlgorithm = (typeof INTEGRITY_ALGORITHMS)[number];
export type EncryptionAlgorithm = (typeof ENCRYPTION_ALGORITHMS)[number];

export interface Suite {
  readonly alg: IntegrityAlgorithm;
  readonly ealg: EncryptionAlgorithm;
}

/** Every pair that TS 33.203 annex H allows. */
export const ALL_SUITES: readonly Suite[] = [
  { alg: 'null', ealg: 'aes-gcm-us' },
  { alg: 'null', ealg: 'aes-gcm' },
  ...CIPHERS.flatMap((ealg) => HMACS.map((alg) => ({ alg, ealg }))),
  { alg: 'aes-gmac-us', ealg: 'null' },
  { alg: 'aes-gmac', ealg: 'null' },
];

export function suiteName({ alg, ealg }: { alg: string; ealg: string }): string {
  return `${alg} with ${ealg}`;
}

/** The allowed pairs of the named algorithms, in order. A side left out gets the usual partners of the other. */
export function suitesOf(algs?: readonly string[], ealgs?: readonly string[]): Suite[] {
  const usualAlgs = ealgs ? ['hmac-sha-1-96', 'null'] : ['hmac-sha-1-96'];
  const suites = [...new Set(ealgs ?? ['aes-gcm', 'aes-cbc', 'null'])].flatMap((ealg) =>
    [...new Set(algs ?? usualAlgs)].flatMap((alg) => ALL_SUITES.filter((s) => s.alg === alg && s.ealg === ealg)),
  );
  const check = (side: keyof Suite, names: readonly string[] | undefined, known: readonly string[]): void => {
    if (names?.length === 0) throw new ImsError('invalid-option', `${side} lists no algorithm`);
    const name = names?.find((wanted) => !suites.some((suite) => suite[side] === wanted));
    if (name === undefined) return;
    const unknown = names?.find((wanted) => !known.includes(wanted));
    throw new ImsError(
      'invalid-option',
      unknown === undefined
        ? `${side} ${name} pairs with nothing else given: aes-gcm goes with alg null, and aes-gmac with ealg null`
        : `${side} ${JSON.stringify(unknown)} is not one of ${known.join(', ')}`,
    );
  };
  // An unknown name on one side leaves the other without partners, so it is the one to report.
  const ealgIsKnown = (ealgs ?? []).every((name) => (ENCRYPTION_ALGORITHMS as readonly string[]).includes(name));
  if (ealgIsKnown && ealgs?.length !== 0) check('alg', algs, INTEGRITY_ALGORITHMS);
  check('ealg', ealgs, ENCRYPTION_ALGORITHMS);
  return suites;
}

export interface SessionKeys {
  ck: Uint8Array;
  ik: Uint8Array;
}

export interface HmacKeys {
  mode: 'hmac';
  hash: 'sha1' | 'md5' | 'sha256';
  authKey: Buffer;
  icvLength: number;
  cipher: (typeof CIPHERS)[number];
  cipherKey: Buffer;
}

export interface AeadKeys {
  mode: 'gcm' | 'gmac';
  key: Buffer;
  salt: Buffer;
}

export type EspKeys = HmacKeys | AeadKeys;

/** In the order that numbers them for the unique salts of the -us algorithms. */
const PATHS = ['uc-ps', 'pc-us', 'us-pc', 'ps-uc'] as const;
export type SaPath = (typeof PATHS)[number];

/** TS 33.220 B.2 */
function kdf({ ck, ik }: SessionKeys, fc: number, label: string): Buffer {
  const input = Buffer.concat([Buffer.of(fc), Buffer.from(label), Buffer.of(0, label.length)]);
  return createHmac('sha256', joinDetached(ck, ik)).update(input).digest();
}

function cipherKeyOf(cipher: HmacKeys['cipher'], ck: Uint8Array): Buffer {
  if (cipher === 'null') return Buffer.alloc(0);
  return cipher === 'aes-cbc' ? detachBytes(ck) : Buffer.alloc(24, ck);
}

/** Otherwise the four SAs of a set have the same keys. */
export function hasSaltPerPath({ alg, ealg }: Suite): boolean {
  return alg.endsWith('-us') || ealg.endsWith('-us');
}

/** TS 33.203 annex I */
export function expandKeys(suite: Suite, keys: SessionKeys, path: SaPath): EspKeys {
  const { alg, ealg } = suite;
  const { ck, ik } = keys;
  const salt = (fc: number, label: string): Buffer => {
    const bytes = kdf(keys, fc, label).subarray(-4);
    if (hasSaltPerPath(suite)) bytes.writeUInt8(bytes.readUInt8(3) ^ PATHS.indexOf(path), 3);
    return bytes;
  };
  if (ealg === 'aes-gcm' || ealg === 'aes-gcm-us') {
    return { mode: 'gcm', key: detachBytes(ck), salt: salt(0x59, 'AES_GCM_SALT') };
  }
  const hmac = (hash: HmacKeys['hash'], authKey: Buffer, icvLength: number): HmacKeys => ({
    mode: 'hmac',
    hash,
    authKey,
    icvLength,
    cipher: ealg,
    cipherKey: cipherKeyOf(ealg, ck),
  });
  switch (alg) {
    case 'aes-gmac':
    case 'aes-gmac-us':
      return { mode: 'gmac', key: detachBytes(ik), salt: salt(0x58, 'AES_GMAC_SALT') };
    case 'hmac-sha-1-96':
      // With four bytes of zeros.
      return hmac('sha1', detachBytes(ik, 20), 12);
    case 'hmac-md5-96':
      return hmac('md5', detachBytes(ik), 12);
    case 'hmac-sha2-256-128':
      return hmac('sha256', kdf(keys, 0x5a, 'HMAC-SHA2-256-128'), 16);
    case 'null':
      throw new ImsError('internal', 'ESP without integrity protection was about to be set up');
  }
}

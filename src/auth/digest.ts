import crypto from 'node:crypto';
import { parseDigest } from '../sip/fields.js';
import { quote } from '../sip/syntax.js';

export type DigestHash = 'md5' | 'sha256' | 'sha512-256';

export interface DigestChallenge {
  realm: string;
  nonce: string;
  /** As the server spelt it. */
  algorithm: string;
  opaque?: string;
  qop?: 'auth' | 'auth-int';
  /** The last response was right, but its nonce too old. */
  isStale?: boolean;
}

export interface DigestUser {
  impi: string;
  domain: string;
  /** Of REGISTER. */
  requestUri: string;
}

export interface DigestInput {
  hash: DigestHash;
  username: string;
  realm: string;
  /** Bytes, because RES is not text (RFC 3310 3.3). */
  password: Uint8Array;
  method: string;
  uri: string;
  nonce: string;
  qop?: string;
  nc?: string;
  cnonce?: string;
  /** For auth-int. */
  body?: Uint8Array;
}

function chooseQop(offered: string): DigestChallenge['qop'] {
  if (/(?:^|,)\s*auth\s*(?:,|$)/i.test(offered)) return 'auth';
  return /(?:^|,)\s*auth-int\s*(?:,|$)/i.test(offered) ? 'auth-int' : undefined;
}

/** Undefined unless it is a Digest challenge with a realm and a nonce. */
export function parseChallenge(header: string): DigestChallenge | undefined {
  const parameters = parseDigest(header);
  const realm = parameters?.get('realm');
  const nonce = parameters?.get('nonce');
  if (!parameters || realm === undefined || nonce === undefined) return undefined;
  return {
    realm,
    nonce,
    algorithm: parameters.get('algorithm') ?? 'MD5',
    opaque: parameters.get('opaque'),
    qop: chooseQop(parameters.get('qop') ?? ''),
    isStale: parameters.get('stale')?.toLowerCase() === 'true',
  };
}

function hexDigest(hash: DigestHash, data: string | Uint8Array): string {
  // The short form costs a third, and came with Node 20.12.
  return crypto.hash?.(hash, data) ?? crypto.createHash(hash).update(data).digest('hex');
}

/** RFC 7616 3.4.1. With an empty method it is rspauth. */
export function digestResponse(input: DigestInput): string {
  const { hash, username, realm, password, method, uri, nonce, qop, nc, cnonce, body = '' } = input;
  const ha1 = hexDigest(hash, Buffer.concat([Buffer.from(`${username}:${realm}:`), password]));
  const ha2 = hexDigest(hash, qop === 'auth-int' ? `${method}:${uri}:${hexDigest(hash, body)}` : `${method}:${uri}`);
  return hexDigest(hash, qop ? `${ha1}:${nonce}:${nc}:${cnonce}:${qop}:${ha2}` : `${ha1}:${nonce}:${ha2}`);
}

export function nonceCount(use: number): string {
  return use.toString(16).padStart(8, '0');
}

/** TS 24.229 5.1.1.2.2, 5.1.1.2.3: names the user before there is a challenge. */
export function openingAuthorization({ impi, domain, requestUri }: DigestUser, algorithm?: string): string {
  return formatCredentials({ username: impi, realm: domain, uri: requestUri, nonce: '', response: '', algorithm });
}

const UNQUOTED = new Set(['algorithm', 'qop', 'nc']);

/** A Digest credentials header. Undefined fields are left out. */
export function formatCredentials(fields: Record<string, string | undefined>): string {
  let list = '';
  for (const name in fields) {
    const value = fields[name];
    if (value !== undefined) list += `${list && ','}${name}=${UNQUOTED.has(name) ? value : quote(value)}`;
  }
  return `Digest ${list}`;
}

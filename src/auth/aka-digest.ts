import { createHmac } from 'node:crypto';
import { detachBytes } from '../base/detach.js';
import { ImsError } from '../base/errors.js';
import type { AkaResult } from '../sim/adapter.js';
import type { SipResponse } from '../sip/message.js';
import { type ChosenChallenge, chooseChallenge, type DigestAlgorithm, traitsOf } from './algorithms.js';
import { type DigestUser, digestResponse, formatCredentials, nonceCount } from './digest.js';

export interface AkaDigestChallenge extends ChosenChallenge {
  rand: Buffer;
  autn: Buffer;
}

interface AkaKeys {
  ck: Uint8Array;
  ik: Uint8Array;
}

/** The challenge to answer, with RAND and AUTN taken from its nonce. */
export function akaChallengeOf(response: SipResponse, allowed: readonly DigestAlgorithm[]): AkaDigestChallenge {
  const challenge = chooseChallenge(response, allowed);
  // RFC 3310 3.2: what follows RAND and AUTN is the server's own.
  const nonce = Buffer.from(challenge.nonce, 'base64');
  if (nonce.length < 32 || !/^[\w+/-]+=*$/.test(challenge.nonce)) {
    throw new ImsError('malformed-message', "The 401's nonce is not RAND and AUTN in base64");
  }
  return Object.assign(challenge, {
    rand: detachBytes(nonce.subarray(0, 16)),
    autn: detachBytes(nonce.subarray(16, 32)),
  });
}

function prf(algorithm: DigestAlgorithm, key: Uint8Array, purpose: string): Buffer {
  return createHmac(traitsOf(algorithm).hash, key).update(`http-digest-akav2-${purpose}`).digest();
}

/** RFC 3310 3.3 and RFC 4169 2.1 */
export function akaPassword(algorithm: DigestAlgorithm, { res, ck, ik }: AkaKeys & { res: Uint8Array }): Uint8Array {
  if (traitsOf(algorithm).aka === 1) return res;
  return Buffer.from(prf(algorithm, Buffer.concat([res, ik, ck]), 'password').toString('base64'));
}

/** RFC 4169 2.2, cut to the 128 bits that ESP's keys are made from. AKAv1 has no such keys. */
export function maskedKeys(algorithm: DigestAlgorithm, keys: AkaKeys): AkaKeys {
  if (traitsOf(algorithm).aka === 1) return keys;
  return {
    ck: prf(algorithm, keys.ck, 'cipherkey').subarray(0, 16),
    ik: prf(algorithm, keys.ik, 'integritykey').subarray(0, 16),
  };
}

/** Carries the SIM's answer, whatever it was. `use` counts the requests with this nonce, from 1. */
export function akaAuthorization(
  user: DigestUser,
  challenge: ChosenChallenge,
  result: AkaResult,
  { cnonce: ownNonce, use }: { cnonce: string; use: number },
): string {
  const { realm, nonce, algorithm, chosen, opaque, qop } = challenge;
  const { impi: username, requestUri: uri } = user;
  // TS 24.229 5.1.1.5.3: an empty response and no auts.
  if (result.outcome === 'mac-failure')
    return formatCredentials({ username, realm, uri, nonce, response: '', algorithm, opaque });

  const [nc, cnonce] = qop ? [nonceCount(use), ownNonce] : [];
  // RFC 3310 3.4: with auts, the password is empty.
  const password = result.outcome === 'success' ? akaPassword(chosen, result) : new Uint8Array();
  const { hash } = traitsOf(chosen);
  const response = digestResponse({ hash, username, realm, password, method: 'REGISTER', uri, nonce, qop, nc, cnonce });
  const auts = result.outcome === 'sync-failure' ? Buffer.from(result.auts).toString('base64') : undefined;
  return formatCredentials({ username, realm, uri, nonce, response, algorithm, qop, nc, cnonce, opaque, auts });
}

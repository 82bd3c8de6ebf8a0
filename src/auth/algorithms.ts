import { ImsError } from '../base/errors.js';
import type { SipResponse } from '../sip/message.js';
import { isNamed } from '../sip/syntax.js';
import { type DigestChallenge, type DigestHash, parseChallenge } from './digest.js';

const ALGORITHMS = {
  'AKAv2-SHA-256': { hash: 'sha256', aka: 2 },
  'AKAv2-MD5': { hash: 'md5', aka: 2 },
  'AKAv1-MD5': { hash: 'md5', aka: 1 },
  'SHA-512-256': { hash: 'sha512-256', aka: 0 },
  'SHA-256': { hash: 'sha256', aka: 0 },
  MD5: { hash: 'md5', aka: 0 },
} as const satisfies Record<string, { hash: DigestHash; aka: 0 | 1 | 2 }>;

export type DigestAlgorithm = keyof typeof ALGORITHMS;
export const DIGEST_ALGORITHMS = Object.keys(ALGORITHMS) as DigestAlgorithm[];

/** `aka` is its version of AKA, or 0 for a password. */
export function traitsOf(algorithm: DigestAlgorithm): { hash: DigestHash; aka: 0 | 1 | 2 } {
  return ALGORITHMS[algorithm];
}

/** TS 24.229 writes SHA2-256 and SHA2-512/256 for the tokens of RFC 8760. */
export function algorithmNamed(text: string): DigestAlgorithm | undefined {
  const name = text.replace(/^sha2-/i, 'sha-').replace('/', '-');
  return DIGEST_ALGORITHMS.find((known) => isNamed(known, name));
}

export interface ChosenChallenge extends DigestChallenge {
  chosen: DigestAlgorithm;
}

/** A 401 or 407, of SIP or of HTTP. */
export type Challenging = Pick<SipResponse, 'status' | 'headers'>;

function challengesIn({ status, headers }: Challenging): DigestChallenge[] {
  const name = status === 407 ? 'Proxy-Authenticate' : 'WWW-Authenticate';
  const challenges = headers
    .all(name)
    .map(parseChallenge)
    .filter((challenge) => challenge !== undefined);
  if (challenges.length > 0) return challenges;
  throw new ImsError('malformed-message', `The ${status} has no Digest challenge with a realm and a nonce`);
}

/** The topmost that is allowed (TS 24.229 5.1.1.5.1, 5.1.1.5.4), but AKAv2 before AKAv1 (RFC 4169 4.1). */
export function chooseChallenge(response: Challenging, allowed: readonly DigestAlgorithm[]): ChosenChallenge {
  let best: ChosenChallenge | undefined;
  for (const challenge of challengesIn(response)) {
    const chosen = algorithmNamed(challenge.algorithm);
    if (!chosen || !allowed.includes(chosen)) continue;
    if (!best || traitsOf(chosen).aka > traitsOf(best.chosen).aka) best = Object.assign(challenge, { chosen });
  }
  if (!best) throw unanswerableError(response, allowed);
  return best;
}

export function unanswerableError(response: Challenging, allowed: readonly DigestAlgorithm[]): ImsError {
  const asked = challengesIn(response).map(({ algorithm }) => algorithm);
  return new ImsError(
    asked.some(algorithmNamed) ? 'mechanism-not-allowed' : 'challenge-unusable',
    `The network asks for a digest with ${asked.join(' or ')}, and this mechanism allows ${allowed.join(', ') || 'none'}`,
    { status: response.status },
  );
}

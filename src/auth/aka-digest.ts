import { ImsError } from '../base/errors.js';
import type { AkaResult } from '../sim/adapter.js';
import type { SipResponse } from '../sip/message.js';
import { type DigestChallenge, digestResponse, formatCredentials, parseChallenge } from './digest.js';

export interface AkaDigestChallenge extends DigestChallenge {
  rand: Buffer;
  autn: Buffer;
}

export interface DigestUser {
  impi: string;
  domain: string;
}

/** The topmost challenge that we support (TS 24.229 5.1.1.5.1), with RAND and AUTN taken from its nonce. */
export function akaChallengeOf(response: SipResponse): AkaDigestChallenge {
  const challenges = response.headers.all('WWW-Authenticate').flatMap((header) => parseChallenge(header) ?? []);
  if (challenges.length === 0) {
    throw new ImsError('malformed-message', 'The 401 has no Digest challenge with a realm and a nonce');
  }
  const challenge = challenges.find(({ algorithm }) => algorithm.toLowerCase() === 'akav1-md5');
  if (!challenge) {
    const asked = challenges.map(({ algorithm }) => algorithm).join(' or ');
    throw new ImsError('challenge-unusable', `The network asks for ${asked}, and this client uses AKAv1-MD5`);
  }
  // RFC 3310 3.2: what follows RAND and AUTN is the server's own.
  const nonce = Buffer.from(challenge.nonce, 'base64');
  if (nonce.length < 32 || !/^[\w+/-]+=*$/.test(challenge.nonce)) {
    throw new ImsError('malformed-message', "The 401's nonce is not RAND and AUTN in base64");
  }
  return { ...challenge, rand: nonce.subarray(0, 16), autn: nonce.subarray(16, 32) };
}

/** TS 24.229 5.1.1.2.2: names the user before there is a challenge. */
export function openingAuthorization({ impi, domain }: DigestUser): string {
  return formatCredentials({ username: impi, realm: domain, uri: `sip:${domain}`, nonce: '', response: '' });
}

/** Carries the SIM's answer, whatever it was. `use` counts the requests with this nonce, from 1. */
export function akaAuthorization(
  user: DigestUser,
  challenge: DigestChallenge,
  result: AkaResult,
  { cnonce, use }: { cnonce: string; use: number },
): string {
  const { realm, nonce, algorithm, opaque, qop } = challenge;
  const request = { username: user.impi, realm, uri: `sip:${user.domain}`, nonce };
  // TS 24.229 5.1.1.5.3: an empty response and no auts.
  if (result.outcome === 'mac-failure') return formatCredentials({ ...request, response: '', algorithm, opaque });

  const protection = qop && { qop, nc: use.toString(16).padStart(8, '0'), cnonce };
  // RFC 3310 3.4: with auts, the password is empty.
  const password = result.outcome === 'success' ? result.res : new Uint8Array();
  const response = digestResponse({ ...request, ...protection, hash: 'md5', method: 'REGISTER', password });
  const auts = result.outcome === 'sync-failure' ? Buffer.from(result.auts).toString('base64') : undefined;
  return formatCredentials({ ...request, response, algorithm, ...protection, opaque, auts });
}

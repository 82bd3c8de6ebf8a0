import type { MechanismName } from '../access/mechanisms.js';
import { akaPassword, maskedKeys } from '../auth/aka-digest.js';
import { algorithmNamed, type DigestAlgorithm, traitsOf } from '../auth/algorithms.js';
import { digestResponse } from '../auth/digest.js';
import type { SessionKeys } from '../ipsec/algorithms.js';
import { TEMPORARY_LIFETIME } from '../ipsec/sa-set.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import type { NamedFault } from './faults.js';
import type { Subscriber, Vector } from './hss.js';
import type { LabSettings } from './options.js';
import { credentialsOf, refusal } from './responses.js';

/** How the REGISTER reached the P-CSCF, which a real one reports as integrity-protected. */
export interface Access {
  mechanism: MechanismName;
  protection: 'none' | 'temporary' | 'established';
  isCertifiedAs?(name: string): boolean;
}

export interface Verdict {
  response: ResponseDraft;
  /** With a 401: the keys for the P-CSCF. */
  keys?: SessionKeys;
}

interface Challenge {
  subscriber: Subscriber;
  callId: string;
  vector: Vector;
  algorithm: DigestAlgorithm;
  expiresAt: number;
}

/** The S-CSCF's side of IMS AKA (TS 24.229 5.4.1.2). */
export class AkaAuthenticator {
  /** By nonce, the oldest first. */
  private readonly challenges = new Map<string, Challenge>();

  constructor(private readonly settings: LabSettings) {}

  /** Undefined if the request is authentic. */
  check(
    request: SipRequest,
    subscriber: Subscriber,
    { mechanism, protection }: Access,
    fault?: NamedFault,
  ): Verdict | undefined {
    const credentials = credentialsOf(request);
    const challenge = this.take(credentials.get('nonce') ?? '');
    const forbid = (why: string): Verdict => ({ response: refusal(403, why) });
    if (!challenge) {
      if (protection === 'temporary') return forbid('No challenge is outstanding');
      const isTrusted =
        protection === 'established' && !subscriber.mustAuthenticate && !this.settings.challengeAlways && !fault;
      return isTrusted ? undefined : this.challenge(request, subscriber, fault);
    }
    if (challenge.subscriber !== subscriber) return forbid('The challenge was for another private identity');
    if (challenge.callId !== request.callId) return forbid('The Call-ID is not that of the challenge');

    const auts = credentials.get('auts');
    if (auts !== undefined) {
      const isAuthentic = subscriber.resynchronise(challenge.vector.rand, Buffer.from(auts, 'base64'));
      return isAuthentic ? this.challenge(request, subscriber, fault) : forbid('The AUTS is not authentic');
    }
    if (!credentials.get('response')) {
      return fault === 'bad-mac' ? this.challenge(request, subscriber, fault) : forbid('The UE rejected the challenge');
    }
    if (mechanism === 'aka-ipsec' && protection !== 'temporary')
      return forbid('The answer did not come over the temporary security associations');
    if (!isRightAnswer(request, challenge)) return forbid('The response is wrong');
    subscriber.mustAuthenticate = false;
    return undefined;
  }

  private take(nonce: string): Challenge | undefined {
    for (const [key, { expiresAt }] of this.challenges) {
      if (expiresAt > this.settings.clock.now()) break;
      this.challenges.delete(key);
    }
    const challenge = this.challenges.get(nonce);
    this.challenges.delete(nonce);
    return challenge;
  }

  private challenge(request: SipRequest, subscriber: Subscriber, fault?: NamedFault): Verdict {
    if (!subscriber.imsi) return { response: refusal(403, 'The subscriber has no SIM') };
    const vector = subscriber.nextVector(fault === 'bad-mac' || fault === 'old-sqn' ? fault : undefined);
    // TS 24.229 5.4.1.2.1A: the one that the UE names.
    const available = this.settings.algorithms.filter((name) => traitsOf(name).aka > 0);
    const named = algorithmNamed(credentialsOf(request).get('algorithm') ?? 'AKAv1-MD5');
    const algorithm = available.find((name) => name === named) ?? available[0] ?? 'AKAv1-MD5';
    const nonce = Buffer.concat([vector.rand, vector.autn]).toString('base64');
    const expiresAt = this.settings.clock.now() + TEMPORARY_LIFETIME * 1000;
    this.challenges.set(nonce, { subscriber, callId: request.callId, vector, algorithm, expiresAt });
    const header = `Digest realm="${subscriber.domain}",nonce="${nonce}",algorithm=${algorithm},qop="auth"`;
    const keys = this.settings.ipsec.akav2Keys === 'masked' ? maskedKeys(algorithm, vector) : vector;
    return { response: { status: 401, headers: [['WWW-Authenticate', header]] }, keys };
  }
}

function isRightAnswer(request: SipRequest, { subscriber, vector, algorithm }: Challenge): boolean {
  const credentials = credentialsOf(request);
  const expected = digestResponse({
    hash: traitsOf(algorithm).hash,
    username: subscriber.impi,
    realm: subscriber.domain,
    password: akaPassword(algorithm, { ...vector, res: vector.xres }),
    method: request.method,
    uri: request.uri,
    nonce: credentials.get('nonce') ?? '',
    qop: 'auth',
    nc: credentials.get('nc'),
    cnonce: credentials.get('cnonce'),
  });
  return algorithmNamed(credentials.get('algorithm') ?? '') === algorithm && credentials.get('response') === expected;
}

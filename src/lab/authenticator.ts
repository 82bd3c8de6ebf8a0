import { digestResponse } from '../auth/digest.js';
import type { Clock } from '../base/clock.js';
import { TEMPORARY_LIFETIME } from '../ipsec/sa-set.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import type { NamedFault } from './faults.js';
import type { Subscriber, Vector } from './hss.js';
import { credentialsOf, refusal } from './responses.js';

/** How the REGISTER reached the P-CSCF, which a real one reports as integrity-protected. */
export type Protection = 'none' | 'temporary' | 'established';

export interface Verdict {
  response: ResponseDraft;
  /** With a 401: the keys for the P-CSCF. */
  vector?: Vector;
}

interface Challenge {
  subscriber: Subscriber;
  callId: string;
  vector: Vector;
  expiresAt: number;
}

/** The S-CSCF's side of IMS AKA (TS 24.229 5.4.1.2). */
export class Authenticator {
  /** By nonce, the oldest first. */
  private readonly challenges = new Map<string, Challenge>();

  constructor(
    private readonly clock: Clock,
    private readonly challengeAlways: boolean,
  ) {}

  /** Undefined if the request is authentic. */
  check(request: SipRequest, subscriber: Subscriber, protection: Protection, fault?: NamedFault): Verdict | undefined {
    const credentials = credentialsOf(request);
    const challenge = this.take(credentials.get('nonce') ?? '');
    const forbid = (why: string): Verdict => ({ response: refusal(403, why) });
    if (!challenge) {
      if (protection === 'temporary') return forbid('No challenge is outstanding');
      const isTrusted = protection === 'established' && !subscriber.mustAuthenticate && !this.challengeAlways && !fault;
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
    if (protection !== 'temporary') return forbid('The answer did not come over the temporary security associations');
    if (!isRightAnswer(request, challenge)) return forbid('The response is wrong');
    subscriber.mustAuthenticate = false;
    return undefined;
  }

  private take(nonce: string): Challenge | undefined {
    for (const [key, { expiresAt }] of this.challenges) {
      if (expiresAt > this.clock.now()) break;
      this.challenges.delete(key);
    }
    const challenge = this.challenges.get(nonce);
    this.challenges.delete(nonce);
    return challenge;
  }

  private challenge(request: SipRequest, subscriber: Subscriber, fault?: NamedFault): Verdict {
    const vector = subscriber.nextVector(fault === 'bad-mac' || fault === 'old-sqn' ? fault : undefined);
    const nonce = Buffer.concat([vector.rand, vector.autn]).toString('base64');
    const expiresAt = this.clock.now() + TEMPORARY_LIFETIME * 1000;
    this.challenges.set(nonce, { subscriber, callId: request.callId, vector, expiresAt });
    const header = `Digest realm="${subscriber.domain}",nonce="${nonce}",algorithm=AKAv1-MD5,qop="auth"`;
    return { response: { status: 401, headers: [['WWW-Authenticate', header]] }, vector };
  }
}

function isRightAnswer(request: SipRequest, { subscriber, vector }: Challenge): boolean {
  const credentials = credentialsOf(request);
  const expected = digestResponse({
    hash: 'md5',
    username: subscriber.impi,
    realm: subscriber.domain,
    password: vector.xres,
    method: request.method,
    uri: request.uri,
    nonce: credentials.get('nonce') ?? '',
    qop: 'auth',
    nc: credentials.get('nc'),
    cnonce: credentials.get('cnonce'),
  });
  return credentials.get('algorithm')?.toLowerCase() === 'akav1-md5' && credentials.get('response') === expected;
}

import { algorithmNamed, traitsOf } from '../auth/algorithms.js';
import { digestResponse } from '../auth/digest.js';
import { randomToken } from '../base/random.js';
import { TEMPORARY_LIFETIME } from '../ipsec/sa-set.js';
import { parseDigest } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import type { Subscriber } from './hss.js';
import type { LabSettings } from './options.js';
import { refusal } from './responses.js';

/** The S-CSCF's side of SIP digest (TS 24.229 5.4.1.2.1B, 5.4.1.2.2A, 5.4.3.6). */
export class PasswordAuthenticator {
  private readonly nonces = new Map<string, { expiresAt: number; count: number }>();

  constructor(private readonly settings: LabSettings) {}

  /** The refusal, or for an authentic request the Authentication-Info of its 200. */
  check(request: SipRequest, subscriber: Subscriber, mustBeFresh: boolean): ResponseDraft | { info: Header } {
    const { algorithms, clock, maxExpires } = this.settings;
    const isRegister = request.method === 'REGISTER';
    const given = parseDigest(request.headers.get(isRegister ? 'Authorization' : 'Proxy-Authorization') ?? '');
    const [nonce = '', nc = '', cnonce] = ['nonce', 'nc', 'cnonce'].map((name) => given?.get(name));
    const password = subscriber.password();
    if (!password) return refusal(403, 'The subscriber has no password');
    if (!given?.get('response')) return this.challenge(isRegister, subscriber, false);

    const algorithm = algorithmNamed(given.get('algorithm') ?? 'MD5');
    if (!algorithm || !algorithms.includes(algorithm)) return refusal(403, 'That algorithm was not offered');
    const { impi: username, domain: realm } = subscriber;
    const input = {
      ...traitsOf(algorithm),
      username,
      realm,
      password,
      uri: request.uri,
      nonce,
      nc,
      cnonce,
      qop: 'auth',
    };
    if (given.get('response') !== digestResponse({ ...input, method: request.method }))
      return refusal(403, 'The response is wrong');
    const use = this.nonces.get(nonce);
    const isReplay = !use || use.expiresAt < clock.now() || Number.parseInt(nc, 16) <= use.count;
    if (isReplay || (mustBeFresh && use.expiresAt > clock.now() + TEMPORARY_LIFETIME * 1000)) {
      return this.challenge(isRegister, subscriber, true);
    }
    use.count = Number.parseInt(nc, 16);
    if (isRegister) this.nonces.delete(nonce);
    const next = isRegister ? `nextnonce="${this.issue(maxExpires + TEMPORARY_LIFETIME)}",` : '';
    const proof = digestResponse({ ...input, method: '' });
    return { info: ['Authentication-Info', `${next}qop=auth,rspauth="${proof}",cnonce="${cnonce}",nc=${nc}`] };
  }

  clear(): void {
    this.nonces.clear();
  }

  private issue(seconds: number): string {
    const { clock, random } = this.settings;
    for (const [nonce, { expiresAt }] of this.nonces) if (expiresAt < clock.now()) this.nonces.delete(nonce);
    const nonce = randomToken(random, 12);
    this.nonces.set(nonce, { expiresAt: clock.now() + seconds * 1000, count: 0 });
    return nonce;
  }

  private challenge(isRegister: boolean, { domain }: Subscriber, isStale: boolean): ResponseDraft {
    const start = `Digest realm="${domain}",nonce="${this.issue(TEMPORARY_LIFETIME)}",qop="auth"${isStale ? ',stale=true' : ''}`;
    const name = isRegister ? 'WWW-Authenticate' : 'Proxy-Authenticate';
    const offered = this.settings.algorithms.filter((algorithm) => traitsOf(algorithm).aka === 0);
    return {
      status: isRegister ? 401 : 407,
      headers: offered.map((algorithm) => [name, `${start},algorithm=${algorithm}`]),
    };
  }
}

import type { RequestDraft, SipResponse } from '../sip/message.js';
import { parseParameters } from '../sip/parameters.js';
import { type ChosenChallenge, traitsOf } from './algorithms.js';
import { type DigestInput, digestResponse, formatCredentials, nonceCount } from './digest.js';

/** Answers one challenge with a password, for as many requests as its nonce lasts (RFC 7616). */
export class PasswordDigest {
  #last?: DigestInput;
  private uses = 0;

  constructor(
    private challenge: ChosenChallenge,
    private readonly username: string,
    private readonly password: () => Uint8Array,
  ) {}

  credentialsFor({ method, uri, body }: Omit<RequestDraft, 'headers'>, cnonce: string): string {
    const { realm, nonce, algorithm, chosen, opaque, qop } = this.challenge;
    const request = { username: this.username, realm, uri, nonce };
    const protection = qop && { qop, nc: nonceCount(++this.uses), cnonce };
    this.#last = { ...request, ...protection, ...traitsOf(chosen), method, body, password: this.password() };
    return formatCredentials({ ...request, response: digestResponse(this.#last), algorithm, ...protection, opaque });
  }

  /** Takes in a 2xx's Authentication-Info. False if its rspauth shows that the server lacks the password (3.5). */
  confirm({ headers, body }: SipResponse): boolean {
    const info = parseParameters(headers.all('Authentication-Info').join(), ',');
    const proof = info.get('rspauth')?.toLowerCase();
    if (proof !== undefined && this.#last && proof !== digestResponse({ ...this.#last, method: '', body }))
      return false;
    const nonce = info.get('nextnonce');
    if (nonce && nonce !== this.challenge.nonce) {
      this.challenge = { ...this.challenge, nonce };
      this.uses = 0;
    }
    return true;
  }
}

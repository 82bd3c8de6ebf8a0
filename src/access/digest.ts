import {
  type Challenging,
  type ChosenChallenge,
  chooseChallenge,
  DIGEST_ALGORITHMS,
  traitsOf,
} from '../auth/algorithms.js';
import { openingAuthorization } from '../auth/digest.js';
import { PasswordDigest } from '../auth/password-digest.js';
import { ImsError } from '../base/errors.js';
import type { Header } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';
import { type ChallengeOutcome, type RegisterPurpose, type Signer, unauthenticatedError } from './mechanism.js';
import { OneFlowAccess } from './one-flow.js';

/** SIP digest: TS 24.229 5.1.1.2.3, 5.1.1.4.3, 5.1.1.5.4 and 5.1.1.6.3. */
export class Digest extends OneFlowAccess {
  private digest?: PasswordDigest;
  /** Whether the exchange under way has answered a challenge. */
  private isAnswering = false;

  override async answer(response: SipResponse): Promise<ChallengeOutcome> {
    const challenge = this.choose(response);
    // Only a stale nonce is answered again, since each wrong try may count towards a lock-out.
    if (this.isAnswering && !challenge.isStale) {
      const message = `The network does not accept the password of ${this.context.user.impi}`;
      throw new ImsError('password-rejected', message, { status: response.status });
    }
    this.digest = this.digestFor(challenge);
    this.isAnswering = true;
    return { kind: 'answered' };
  }

  /** 5.1.2A.1.1 */
  signerFor(response: SipResponse): Signer {
    const challenge = this.choose(response);
    const digest = this.digestFor(challenge);
    const name = response.status === 407 ? 'Proxy-Authorization' : 'Authorization';
    return { realm: challenge.realm, sign: (request) => [name, digest.credentialsFor(request, this.cnonce())] };
  }

  override accept(): void {
    super.accept();
    this.isAnswering = false;
  }

  override abandon(): void {
    this.isAnswering = false;
  }

  protected override registerHeaders(purpose: RegisterPurpose): Header[] {
    const { user } = this.context;
    // 5.1.1.6.3: a de-registration starts with an empty nonce.
    if (purpose === 'deregister' && !this.isAnswering) this.digest = undefined;
    const credentials = this.digest?.credentialsFor({ method: 'REGISTER', uri: user.requestUri }, this.cnonce());
    return [['Authorization', credentials ?? openingAuthorization(user)]];
  }

  protected override objectionToSuccess(response: SipResponse): ImsError | undefined {
    if (!this.flow && !this.isAnswering) return unauthenticatedError();
    if (this.digest?.confirm(response) ?? true) return undefined;
    return new ImsError(
      'network-unverified',
      'The rspauth of the 200 shows that its sender does not know the password',
    );
  }

  protected override authorizeUpgrade(challenge: Challenging, uri: string): string {
    return this.digestFor(this.choose(challenge)).credentialsFor({ method: 'GET', uri }, this.cnonce());
  }

  private choose(response: Challenging): ChosenChallenge {
    const { algorithms = DIGEST_ALGORITHMS } = this.context.options;
    return chooseChallenge(
      response,
      algorithms.filter((algorithm) => traitsOf(algorithm).aka === 0),
    );
  }

  private digestFor(challenge: ChosenChallenge): PasswordDigest {
    const { user, options } = this.context;
    return new PasswordDigest(challenge, user.impi, () => Buffer.from(options.password ?? ''));
  }

  private cnonce(): string {
    return this.context.random.bytes(8).toString('hex');
  }
}

import { type AkaDigestChallenge, akaAuthorization, akaChallengeOf } from '../auth/aka-digest.js';
import { type DigestAlgorithm, traitsOf } from '../auth/algorithms.js';
import { openingAuthorization } from '../auth/digest.js';
import { ImsError } from '../base/errors.js';
import type { AkaResult } from '../sim/adapter.js';
import type { Header } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';
import type { AccessContext } from './mechanism.js';

/** A challenge with the SIM's answer to it. */
interface Answer {
  challenge: AkaDigestChallenge;
  result: AkaResult;
  cnonce: string;
  uses: number;
  /** As last sent. */
  header?: string;
}

/** The digest side of IMS AKA, whatever protects it (TS 24.229 5.1.1.5.1, 5.1.1.5.3). */
export class AkaExchange {
  /** Of the last successful authentication. */
  #accepted?: Answer;
  /** Of the one under way. */
  #pending?: Answer;

  /** The S-CSCF takes its algorithm from the first REGISTER (5.4.1.2.1A), and AKAv1 if that names none. */
  constructor(
    private readonly context: AccessContext,
    private readonly allowed: readonly DigestAlgorithm[],
    private readonly announced: DigestAlgorithm | undefined,
  ) {}

  authorization(): Header {
    const { user, options } = this.context;
    const answer = this.#pending ?? this.#accepted;
    if (!answer) return ['Authorization', openingAuthorization(user, this.announced)];
    // 5.1.1.4.2: the last nonce with the last response, which only verifies under the same count.
    if (!answer.header || options.nonceReuse === 'count') {
      answer.header = akaAuthorization(user, answer.challenge, answer.result, {
        cnonce: answer.cnonce,
        use: ++answer.uses,
      });
    }
    return ['Authorization', answer.header];
  }

  challengeOf(response: SipResponse): AkaDigestChallenge {
    return akaChallengeOf(response, this.allowed);
  }

  /** Asks the SIM. The next REGISTER carries its answer, whatever that is. */
  async run(challenge: AkaDigestChallenge): Promise<AkaResult> {
    const result = await this.context.authenticate(challenge.rand, challenge.autn);
    this.#pending = {
      challenge,
      result,
      cnonce: this.context.random.bytes(4).toString('hex'),
      uses: 0,
      header: undefined,
    };
    return result;
  }

  get isAnswering(): boolean {
    return this.#pending?.result.outcome === 'success';
  }

  accept(): void {
    if (this.isAnswering) this.#accepted = this.#pending;
    this.#pending = undefined;
  }

  abandon(): void {
    this.#pending = undefined;
  }
}

export function akaAlgorithms(among: readonly DigestAlgorithm[], leastVersion: 1 | 2): DigestAlgorithm[] {
  return among.filter((algorithm) => traitsOf(algorithm).aka >= leastVersion);
}

export function invalidChallengeError(result: Exclude<AkaResult, { outcome: 'success' }>): ImsError {
  if (result.outcome === 'sync-failure') {
    return new ImsError('sync-failure', "The SIM refused the network's sequence number");
  }
  const message = "The SIM could not verify the network's challenge (MAC failure): their keys differ";
  return new ImsError('mac-failure', result.diagnosis ? `${message}. ${result.diagnosis}` : message, {
    hint: result.diagnosis && 'Correct the credentials as the message says.',
  });
}

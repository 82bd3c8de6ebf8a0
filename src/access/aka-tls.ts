import { DIGEST_ALGORITHMS } from '../auth/algorithms.js';
import type { ImsError } from '../base/errors.js';
import type { Header } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';
import { AkaExchange, akaAlgorithms, invalidChallengeError } from './aka-exchange.js';
import { type AccessContext, type ChallengeOutcome, unauthenticatedError } from './mechanism.js';
import { OneFlowAccess } from './one-flow.js';

/**
 * IMS AKA inside TLS or a secure WebSocket, with no sec-agree (TS 33.203 X.2.3).
 * Never AKAv1: anyone who relays its challenge could use the answer (RFC 4169 1).
 */
export class AkaTls extends OneFlowAccess {
  private readonly aka: AkaExchange;

  constructor(context: AccessContext) {
    super(context);
    const allowed = akaAlgorithms(context.options.algorithms ?? DIGEST_ALGORITHMS, 2);
    this.aka = new AkaExchange(context, allowed, allowed[0]);
  }

  override async answer(response: SipResponse): Promise<ChallengeOutcome> {
    const result = await this.aka.run(this.aka.challengeOf(response));
    return result.outcome === 'success'
      ? { kind: 'answered' }
      : { kind: 'invalid', error: invalidChallengeError(result) };
  }

  override accept(): void {
    super.accept();
    this.aka.accept();
  }

  override abandon(): void {
    this.aka.abandon();
  }

  protected override registerHeaders(): Header[] {
    return [this.aka.authorization()];
  }

  protected override objectionToSuccess(): ImsError | undefined {
    return this.flow || this.aka.isAnswering ? undefined : unauthenticatedError();
  }
}

import { ImsError } from '../base/errors.js';
import { signallingEntries } from '../ipsec/sec-agree.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';
import { isSecure } from '../transport/network.js';
import { Digest } from './digest.js';
import type { ChallengeOutcome, RegisterPurpose } from './mechanism.js';
import { SEC_AGREE } from './negotiation.js';

const TLS_PORT = 5061;

/**
 * SIP digest with TLS. From a clear transport, sec-agree chooses TLS and the answer waits for it
 * (TS 24.229 5.1.1.2.4, 5.1.1.5.6). A transport that is secure from the start needs no agreement (TS 33.203 O.2.3).
 */
export class DigestTls extends Digest {
  override readonly tellsAccessInClear = false;
  private securityServer?: string[];

  override get requestHeaders(): readonly Header[] {
    return this.negotiates ? [...headerLines('Security-Verify', this.securityServer), ...SEC_AGREE] : [];
  }

  override async answer(response: SipResponse): Promise<ChallengeOutcome> {
    const { pcscf, options } = this.context;
    const offersTls = signallingEntries(response.headers.list('Security-Server'), 'tls').length > 0;
    const isInTls = this.channel?.protected;
    if (!isInTls && !offersTls) {
      const error = new ImsError('sec-agree-failed', "sec-agree cannot go on: the 401's Security-Server has no tls", {
        hint: 'Check that the P-CSCF has sec-agree for TLS, or start with TLS by --transport tls.',
      });
      return { kind: 'restart', error };
    }
    const outcome = await super.answer(response);
    if (offersTls) this.securityServer = response.headers.all('Security-Server');
    if (!isInTls) await this.moveTo('tls', { ...pcscf, port: options.tls.port ?? TLS_PORT });
    return outcome;
  }

  protected override registerHeaders(purpose: RegisterPurpose): Header[] {
    const offer = headerLines('Security-Client', this.negotiates ? 'tls' : undefined);
    return [...super.registerHeaders(purpose), ...offer, ...this.requestHeaders];
  }

  private get negotiates(): boolean {
    return !isSecure(this.context.transport);
  }
}

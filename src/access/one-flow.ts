import { type Challenging, unanswerableError } from '../auth/algorithms.js';
import type { Endpoint } from '../base/endpoint.js';
import type { ImsError } from '../base/errors.js';
import { type Header, headerLines, SipHeaders } from '../sip/headers.js';
import type { SipMessage, SipResponse } from '../sip/message.js';
import type { Flow } from '../transport/flow.js';
import { isSecure, type Transport } from '../transport/network.js';
import type { Hop } from '../transport/sip-port.js';
import { Acquisitions, closedError } from './acquisitions.js';
import type { AccessContext, AccessSession, ChallengeOutcome, RegisterParts, RegisterPurpose } from './mechanism.js';
import { closeFlow, openPlainFlow, openSecureFlow } from './ports.js';

/** What the mechanisms without IPsec share: all goes over one flow, in clear or in TLS. By itself it answers no challenge. */
export class OneFlowAccess implements AccessSession {
  readonly tellsAccessInClear: boolean = true;
  protected channel?: Flow;
  private readonly acquisitions = new Acquisitions();
  private isAccepted = false;

  constructor(protected readonly context: AccessContext) {}

  get flow(): Flow | undefined {
    return this.isAccepted ? this.channel : undefined;
  }

  get requestHeaders(): readonly Header[] {
    return [];
  }

  open(): Promise<void> {
    return this.moveTo(this.context.transport, this.context.pcscf);
  }

  async prepareRegister(purpose: RegisterPurpose): Promise<RegisterParts> {
    if (!this.channel) throw closedError();
    const objection = (response: SipResponse): ImsError | undefined =>
      response.status < 300 ? this.objectionToSuccess(response) : undefined;
    return { flow: this.channel, headers: this.registerHeaders(purpose), objection };
  }

  async answer(challenge: SipResponse): Promise<ChallengeOutcome> {
    throw unanswerableError(challenge, []);
  }

  accept(): void {
    this.isAccepted = true;
    this.channel?.client.port.forgetPeer();
  }

  abandon(): void {}

  admit(_message: SipMessage, hop: Hop): Flow | undefined {
    return this.channel?.carries(hop) ? this.channel : undefined;
  }

  async close(): Promise<void> {
    // First too, because that ends a handshake that is under way.
    this.closeChannel();
    await this.acquisitions.close();
    this.closeChannel();
  }

  protected registerHeaders(_purpose: RegisterPurpose): Header[] {
    return [];
  }

  protected objectionToSuccess(_response: SipResponse): ImsError | undefined {
    return undefined;
  }

  /** The Authorization for the GET of a WebSocket (RFC 7118 7). */
  protected authorizeUpgrade(challenge: Challenging, _uri: string): string {
    throw unanswerableError(challenge, []);
  }

  /** Gives up the flow for a new one. */
  protected async moveTo(transport: Transport, pcscf: Endpoint): Promise<void> {
    const { context } = this;
    const authorize = (lines: readonly string[], uri: string): string =>
      this.authorizeUpgrade({ status: 401, headers: new SipHeaders(headerLines('WWW-Authenticate', lines)) }, uri);
    const opened = await this.acquisitions.run(async () => {
      this.closeChannel();
      const opened = isSecure(transport) ? await openSecureFlow(context, transport, pcscf, authorize) : undefined;
      this.channel = opened?.flow ?? (await openPlainFlow(context));
      return opened;
    });
    await this.acquisitions.run(async () => opened?.connect());
  }

  private closeChannel(): void {
    if (this.channel) closeFlow(this.channel);
    this.channel = undefined;
  }
}

// Page-mode messages (RFC 3428, TS 24.247 5).
import { SafeEmitter } from '../../base/emitter.js';
import type { ImsClient } from '../../client/client.js';
import type { ServiceLink } from '../../client/services.js';
import { calledIdentityOf, type Party, senderOf } from '../../registration/addressing.js';
import type { OriginOptions, ServiceRequest } from '../../registration/line.js';
import { bodyOfType } from '../../sip/multipart.js';
import { type Content, contentOf, contentParts, type ReceivedContent } from '../content.js';
import { accepted } from '../delivery.js';
import { SMS_TYPE } from '../media-types.js';
import { checkOrigin } from '../origin.js';

export type { Content };

export interface Message extends ReceivedContent {
  from: Party;
  /** Which of our identities it was sent to. */
  to: string;
}

export class Messages extends SafeEmitter<{ message: (message: Message) => void }> {
  readonly #link: ServiceLink;

  constructor(client: ImsClient) {
    super();
    this.#link = client.use({
      methods: ['MESSAGE'],
      accept: ['text/plain', '*/*'],
      receive: (incoming) => this.#receive(incoming),
    });
  }

  /** Resolves with 200 if a device has it, or 202 if the network will pass it on. */
  async send(to: string, content: string | Content, options: OriginOptions = {}): Promise<{ status: number }> {
    checkOrigin('send()', options);
    const whole = typeof content === 'string' ? { contentType: 'text/plain;charset=UTF-8', body: content } : content;
    const { type, body } = contentParts(whole);
    const { status } = accepted(await this.#link.request(to, { method: 'MESSAGE', headers: [type], body }, options));
    return { status };
  }

  close(): void {
    this.#link.remove();
  }

  #receive({ request, respond }: ServiceRequest): boolean {
    if (request.method !== 'MESSAGE' || bodyOfType(request, SMS_TYPE)) return false;
    // RFC 3261 8.2.3
    if (request.headers.list('Content-Encoding').some((coding) => coding.toLowerCase() !== 'identity')) {
      respond({ status: 415, headers: [['Accept-Encoding', 'identity']] });
      return true;
    }
    // The sender is told that it arrived only if a listener took it.
    const isTaken = this.emit('message', {
      from: senderOf(request),
      to: calledIdentityOf(request),
      ...contentOf(request),
    });
    respond({ status: isTaken ? 200 : 480 });
    return true;
  }
}

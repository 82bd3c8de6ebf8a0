// USSD over IMS (TS 24.390).
import { SafeEmitter } from '../../base/emitter.js';
import { ImsError } from '../../base/errors.js';
import { checkKeys, refuse } from '../../client/checks.js';
import type { ImsClient } from '../../client/client.js';
import type { ServiceLink } from '../../client/services.js';
import type { Line, ServiceRequest } from '../../registration/line.js';
import { Dialog } from '../../sip/dialog.js';
import { tagOf } from '../../sip/fields.js';
import { bodyOfType } from '../../sip/multipart.js';
import { SDP_TYPE, USSD_TYPE } from '../media-types.js';
import { DIALOG_HEADERS, emptySession, inviteBody, readUssd, writeUssd } from './document.js';
import { type UssdReply, UssdSession } from './session.js';

export type { UssdReply };

/** `prompt` is what the network says unasked. There is one session at a time. */
export class Ussd extends SafeEmitter<{ prompt: (prompt: UssdReply) => void }> {
  readonly #link: ServiceLink;
  readonly #language?: string;
  #session?: UssdSession;

  constructor(client: ImsClient, options: { language?: string } = {}) {
    super();
    checkKeys('Ussd', options, ['language']);
    const { language } = options;
    if (language !== undefined && !/^[a-z]{2,3}(-[a-z\d]+)*$/i.test(language))
      refuse('language must be a tag such as en');
    this.#language = language;
    this.#link = client.use({
      methods: ['INVITE', 'INFO', 'BYE'],
      accept: [USSD_TYPE],
      featureTags: { '+g.3gpp.nw-init-ussi': true },
      receive: (incoming) => this.#session?.receive(incoming) || this.#onInvite(incoming),
      finish: () => this.#session?.end(),
    });
  }

  /** Dials a code such as `*135#`. */
  async send(code: string): Promise<UssdReply> {
    if (typeof code !== 'string' || !/^[\d*#+]{1,160}$/.test(code))
      refuse(`${JSON.stringify(code)} is not a USSD code such as *135#`);
    const line = await this.#link.line();
    if (this.#session) throw new ImsError('invalid-state', 'A USSD session is open: reply to it, or end it');
    const { domain, localAddress } = line;
    const dialog = line.dialog(`sip:${code.replaceAll('#', '%23')};phone-context=${domain}@${domain};user=dialstring`);
    return this.#open(dialog, line).invite(
      inviteBody(this.#link.random, localAddress, writeUssd({ text: code }, this.#language)),
    );
  }

  async close(): Promise<void> {
    await this.#session?.end();
    this.#link.remove();
  }

  #open(dialog: Dialog, line: Line): UssdSession {
    const session: UssdSession = new UssdSession(dialog, {
      ...{ clock: this.#link.clock, line, language: this.#language },
      onUnasked: (prompt) => this.emit('prompt', prompt),
      onEnd: () => {
        if (this.#session === session) this.#session = undefined;
      },
    });
    this.#session = session;
    return session;
  }

  #onInvite({ request, respond, line, toTag, onAck }: ServiceRequest): boolean {
    const data =
      request.method === 'INVITE' && tagOf(request.headers, 'To') === undefined ? readUssd(request) : undefined;
    if (!data) return false;
    if (this.#session) {
      respond({ status: 486 });
      return true;
    }
    const session = this.#open(Dialog.answering(request, toTag), line);
    const body = emptySession(line.localAddress, bodyOfType(request, SDP_TYPE));
    onAck((ack) => (ack ? this.#session === session && session.hear(data) : void session.end()));
    respond({ status: 200, headers: [line.contact(), ...DIALOG_HEADERS, ['Content-Type', SDP_TYPE]], body });
    return true;
  }
}

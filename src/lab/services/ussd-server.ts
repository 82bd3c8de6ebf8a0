import { ImsError } from '../../base/errors.js';
import { numberIn } from '../../registration/addressing.js';
import { accepted } from '../../services/delivery.js';
import { SDP_TYPE, USSD_TYPE } from '../../services/media-types.js';
import {
  DIALOG_HEADERS,
  emptySession,
  INFO_HEADERS,
  inviteBody,
  readUssd,
  type UssdData,
  writeUssd,
} from '../../services/ussd/document.js';
import { Dialog } from '../../sip/dialog.js';
import { bodyOfType } from '../../sip/multipart.js';
import type { Subscriber } from '../hss.js';
import type { Link } from '../link.js';
import type { Binding } from '../registrar.js';
import { dialogTowards, type Originating, refusingMalformed, routeHeaders, type ServiceHost } from './directory.js';

const ADDRESS = '0.0.0.0';
const UNEXPECTED_DATA = 3;
const MENU = '1 Balance\n2 My number';

const serverOf = ({ domain }: Subscriber): string => `sip:ussd.${domain}`;

/** A USSD application server (TS 24.390), with a balance at *135# and a menu at *100#. */
export class UssdServer {
  /** By Call-ID: what to do with the UE's next word, or with undefined for its BYE. */
  private readonly sessions = new Map<string, (data: UssdData | undefined) => void>();

  constructor(private readonly host: ServiceHost) {}

  /** False if the request is not USSD. */
  receive(incoming: Originating): boolean {
    return refusingMalformed(incoming, () => this.serve(incoming));
  }

  private serve(incoming: Originating): boolean {
    const { request, respond } = incoming;
    const listener = this.sessions.get(request.callId);
    const data = readUssd(request);
    if (listener) {
      respond({ status: 200 });
      if (request.method === 'BYE') this.sessions.delete(request.callId);
      listener(request.method === 'BYE' ? undefined : data);
    } else if (data && request.method === 'INVITE') this.answer(incoming, data.text);
    else return false;
    return true;
  }

  /** Resolves with the user's answer, if one is wanted. */
  prompt(binding: Binding, text: string, operation: 'Request' | 'Notify'): Promise<string | undefined> {
    const { random } = this.host;
    const { link, subscriber } = binding;
    const opening = dialogTowards(binding, serverOf(subscriber), random);
    const { type, body } = inviteBody(random, ADDRESS, writeUssd({ text, operation }));
    const invite = opening.request(
      'INVITE',
      [...routeHeaders(link, serverOf(subscriber)), ...DIALOG_HEADERS, type],
      body,
    );
    return new Promise((resolve, reject) => {
      let dialog: Dialog | undefined;
      const invitation = link.endpoint.invite(link.flow, invite, (response) => {
        if (response.status < 200) return;
        dialog ??= opening.fork(response);
        link.endpoint.acknowledge(link.flow, dialog.request('ACK', [], undefined, response.cseq.sequence));
      });
      invitation.response.then(accepted).catch((error: unknown) => {
        this.sessions.delete(opening.callId);
        reject(error);
      });
      this.sessions.set(opening.callId, (data) => {
        if (data && dialog) this.finish(link, dialog);
        if (data && data.errorCode === undefined) resolve(data.text);
        else reject(new ImsError('ussd-failed', 'The UE ended the USSD session without an answer'));
      });
    });
  }

  close(): void {
    for (const listener of this.sessions.values()) listener(undefined);
    this.sessions.clear();
  }

  private answer({ request, respond, onAck, toTag, link, subscriber }: Originating, code: string | undefined): void {
    const dialog = Dialog.answering(request, toTag);
    const balance = { text: 'Your balance is 12.34 €' };
    const choices: Record<string, UssdData> = {
      1: balance,
      2: { text: `Your number is ${subscriber.identities.map(numberIn).find(Boolean)}` },
    };
    const ask = (text: string): void =>
      void link.send(dialog.request('INFO', INFO_HEADERS, writeUssd({ text }))).catch(() => {});
    this.sessions.set(dialog.callId, (data) => {
      const choice = Object.hasOwn(choices, data?.text ?? '') ? choices[data?.text ?? ''] : undefined;
      if (choice || data?.errorCode) this.finish(link, dialog, choice);
      else if (data) ask(`No such choice.\n${MENU}`);
    });
    onAck((ack) => {
      if (ack && code === '*100#') ask(MENU);
      else this.finish(link, dialog, code === '*135#' ? balance : { errorCode: UNEXPECTED_DATA });
    });
    const body = emptySession(ADDRESS, bodyOfType(request, SDP_TYPE));
    respond({
      status: 200,
      headers: [...routeHeaders(link, serverOf(subscriber)), ...DIALOG_HEADERS, ['Content-Type', SDP_TYPE]],
      body,
    });
  }

  private finish(link: Link, dialog: Dialog, last?: UssdData): void {
    if (!this.sessions.delete(dialog.callId)) return;
    link.send(dialog.request('BYE', last && [['Content-Type', USSD_TYPE]], last && writeUssd(last))).catch(() => {});
  }
}

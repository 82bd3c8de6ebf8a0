import type { Clock, Timer } from '../../base/clock.js';
import { ImsError, toImsError } from '../../base/errors.js';
import { refuse } from '../../client/checks.js';
import type { Line, ServiceRequest } from '../../registration/line.js';
import type { Dialog } from '../../sip/dialog.js';
import type { SipMessage, SipResponse } from '../../sip/message.js';
import { parseParameterized } from '../../sip/parameters.js';
import { accepted, deliveryError } from '../delivery.js';
import { DIALOG_HEADERS, INFO_HEADERS, PACKAGE, readUssd, type UssdData, writeUssd } from './document.js';

/** What the network has said. */
export interface UssdReply {
  text: string;
  /** Whether it waits for `reply()`. Otherwise there is nothing more to do. */
  expectsReply: boolean;
  reply(text: string): Promise<UssdReply>;
  /** Leaves the menu. */
  end(): Promise<void>;
}

export interface SessionHost {
  clock: Clock;
  line: Line;
  language?: string;
  /** For what the network says unasked. Returns whether a listener took it. */
  onUnasked(reply: UssdReply): boolean;
  onEnd(): void;
}

/** For the network's turn, and for the user's. */
const PATIENCE = { network: 120_000, user: 600_000 };
/** TS 24.390 5.1.3.3 */
const UNSPECIFIED_ERROR = 1;

function checkUssdText(text: string): string {
  // XML cannot hold the other control characters, even escaped.
  return typeof text === 'string' && !/[^\P{Cc}\t\r\n]/u.test(text)
    ? text
    : refuse('USSD text must be text without control characters');
}

/** One USSD dialog, whichever side began it. The two take turns by INFO, and the network's BYE has the last word. */
export class UssdSession {
  private waiter?: { resolve(reply: UssdReply): void; reject(error: ImsError): void };
  private cancelInvite?: () => void;
  private operation?: UssdData['operation'];
  private timer?: Timer;
  private isOver = false;
  private readonly stopWatching: () => void;

  constructor(
    private dialog: Dialog,
    private readonly host: SessionHost,
  ) {
    this.stopWatching = host.line.whenDown(() =>
      this.close(new ImsError('not-registered', 'The registration ended during USSD')),
    );
  }

  invite(content: { type: readonly [string, string]; body: Buffer }): Promise<UssdReply> {
    const { line } = this.host;
    const opening = this.dialog;
    const reply = this.awaitNetwork();
    const headers = [line.contact(), ...DIALOG_HEADERS, content.type];
    const invitation = line.invite(
      () => opening.request('INVITE', headers, content.body),
      (response) => response.status >= 200 && this.onAccepted(opening.fork(response), response),
    );
    this.cancelInvite = () => invitation.cancel();
    invitation.response.then(
      (response) => response.status >= 300 && this.close(deliveryError(response)),
      (error: unknown) => this.close(toImsError(error, 'ussd-failed', 'Sending USSD')),
    );
    return reply;
  }

  /** False if the request is not this dialog's. */
  receive({ request, respond }: ServiceRequest): boolean {
    const { method, headers } = request;
    if (!this.dialog.owns(request) || (method !== 'INFO' && method !== 'BYE')) return false;
    // It has overtaken the 200.
    if (!this.dialog.isEstablished) this.dialog.learnFrom(request);
    // RFC 3261 12.2.2
    if (!this.dialog.acceptSequence(request)) {
      respond({ status: 500, reason: 'Out Of Order' });
      return true;
    }
    if (method === 'INFO' && parseParameterized(headers.get('Info-Package') ?? PACKAGE).value !== PACKAGE) {
      respond({ status: 469, headers: [['Recv-Info', PACKAGE]] });
      return true;
    }
    respond({ status: 200 });
    if (method === 'BYE') this.isOver = true;
    this.hearFrom(request);
    return true;
  }

  /** The network's turn has come. */
  hear({ text = '', errorCode, operation }: UssdData): void {
    const { waiter, isOver } = this;
    if (errorCode !== undefined) {
      void this.end(
        new ImsError('ussd-failed', `The network answered USSD with error ${errorCode}`, {
          networkText: text || undefined,
        }),
      );
      return;
    }
    this.waiter = undefined;
    this.operation = operation;
    if (isOver) this.close();
    else this.limit(PATIENCE.user);
    const reply = {
      text,
      expectsReply: !isOver && operation !== 'Notify',
      reply: (answer: string) => this.reply(answer),
      end: () => this.end(),
    };
    waiter?.resolve(reply);
    const isTaken = waiter !== undefined || ((text !== '' || !isOver) && this.host.onUnasked(reply));
    if (this.isOver) return;
    if (!isTaken) void this.inform({ errorCode: UNSPECIFIED_ERROR });
    else if (operation === 'Notify') void this.inform({ operation });
  }

  async end(error = new ImsError('aborted', 'The USSD session was ended')): Promise<void> {
    const { isOver, dialog } = this;
    this.close(error);
    if (isOver) return;
    if (dialog.isEstablished) await this.bye(dialog);
    else this.cancelInvite?.();
  }

  private async reply(text: string): Promise<UssdReply> {
    checkUssdText(text);
    if (this.isOver || this.waiter || this.operation === 'Notify')
      throw new ImsError('invalid-state', 'The network is not waiting for a reply');
    const reply = this.awaitNetwork();
    void this.inform({ text, operation: this.operation });
    return reply;
  }

  private onAccepted(fork: Dialog, response: SipResponse): void {
    this.host.line.acknowledge(fork.request('ACK', [], undefined, response.cseq.sequence));
    const isFirst = !this.dialog.isEstablished;
    if (!isFirst && fork.remoteTag === this.dialog.remoteTag) {
      // A request that overtook the 200 need not have had Record-Route.
      this.dialog.learnFrom(response, { setsRoute: true });
      return;
    }
    if (!isFirst || this.isOver) void this.bye(fork);
    if (!isFirst) return;
    this.dialog = fork;
    // Some networks answer in the 200 itself.
    if (!this.isOver) this.hearFrom(response);
  }

  /** A turn that cannot be read ends the session, since no other will come. */
  private hearFrom(message: SipMessage): void {
    try {
      const data = readUssd(message);
      if (data || message.method === 'BYE') this.hear(data ?? {});
    } catch (error) {
      void this.end(toImsError(error, 'ussd-failed', 'Reading USSD'));
    }
  }

  private async inform(data: UssdData): Promise<void> {
    const { line, language } = this.host;
    try {
      accepted(await line.send(() => this.dialog.request('INFO', INFO_HEADERS, writeUssd(data, language))));
    } catch (error) {
      await this.end(toImsError(error, 'ussd-failed', 'Sending USSD'));
    }
  }

  private async bye(dialog: Dialog): Promise<void> {
    await this.host.line.send(() => dialog.request('BYE')).catch(() => {});
  }

  private awaitNetwork(): Promise<UssdReply> {
    this.limit(PATIENCE.network);
    return new Promise((resolve, reject) => {
      this.waiter = { resolve, reject };
    });
  }

  private limit(milliseconds: number): void {
    this.timer?.cancel();
    const late = (): Promise<void> =>
      this.end(new ImsError('ussd-failed', `No USSD answer came in ${milliseconds / 1000} s`));
    this.timer = this.host.clock.after(milliseconds, () => void late());
  }

  private close(error?: ImsError): void {
    this.isOver = true;
    this.timer?.cancel();
    this.stopWatching();
    this.host.onEnd();
    if (error) this.waiter?.reject(error);
    this.waiter = undefined;
  }
}

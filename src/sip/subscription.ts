import type { Clock, Timer } from '../base/clock.js';
import { refreshDelay } from '../base/pacing.js';
import type { Dialog } from './dialog.js';
import { retryAfterOf } from './fields.js';
import type { Header } from './headers.js';
import type { RequestDraft, ResponseDraft, SipRequest, SipResponse } from './message.js';
import { parseParameterized } from './parameters.js';
import { parseSeconds } from './syntax.js';
import { type SipTimers, transactionTimeout } from './timers.js';

export type SubscriptionEnd =
  | { kind: 'refused'; response: SipResponse }
  | { kind: 'unanswered'; error: unknown }
  | { kind: 'terminated'; reason?: string; retryAfter?: number }
  /** It ran out, was forgotten by the notifier, or got no NOTIFY for a SUBSCRIBE. */
  | { kind: 'lapsed' };

export interface SubscriptionOptions {
  clock: Clock;
  timers: SipTimers;
  dialog: Dialog;
  event: string;
  expires: number;
  contact: string;
  /** For every SUBSCRIBE, such as Accept. */
  headers: readonly Header[];
  body?: Buffer;
  /** The refusals of a refresh that end it. Default: those of RFC 6665 4.1.2.2. */
  endingStatuses?: readonly number[];
  /** It calls `build` again if it has to repeat the request. */
  send(build: () => RequestDraft): Promise<SipResponse>;
  onNotify(request: SipRequest): void;
  onAccepted?(): void;
  onEnd(end: SubscriptionEnd): void;
}

const SHORTEST_REFRESH = 1000;
const SHORTEST_RETRY = 30_000;
const ENDING_STATUSES = [404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604];
/** RFC 5839 */
const NO_NOTIFICATION = 204;

/** The subscriber's side of one subscription (RFC 6665 4.1), which refreshes itself until it ends. */
export class Subscription {
  private expires: number;
  private expiresAt = Number.POSITIVE_INFINITY;
  private refreshTimer?: Timer;
  private lapseTimer?: Timer;
  private sending = false;
  /** A NOTIFY's expiry overrides that of the 2xx, in whichever order they arrive. */
  private notifyGaveExpiry = false;
  /** Since the last SUBSCRIBE was sent. */
  private hasBeenNotified = false;
  /** An accepted SUBSCRIBE has yet to bring its NOTIFY. */
  private isNotifyDue = false;
  private stopped = false;

  constructor(private readonly options: SubscriptionOptions) {
    this.expires = options.expires;
  }

  /** Sends the first SUBSCRIBE, or a refresh, which also fetches the full state. */
  subscribe(): void {
    if (this.sending || this.stopped) return;
    this.sending = true;
    this.notifyGaveExpiry = false;
    this.hasBeenNotified = false;
    this.options
      .send(() => this.build(this.expires))
      .then(
        (response) => this.onResponse(response),
        (error: unknown) => this.onFailure({ kind: 'unanswered', error }),
      );
  }

  owns(request: SipRequest): boolean {
    return !this.stopped && this.options.dialog.owns(request);
  }

  /** Answers first, because what the NOTIFY says may end the registration. */
  receiveNotify(request: SipRequest, respond: (response: ResponseDraft) => void): void {
    const refusal = this.refusalOf(request);
    respond(refusal ?? { status: 200, headers: [['Contact', this.options.contact]] });
    if (refusal) return;
    this.options.dialog.learnFrom(request);
    this.hasBeenNotified = true;
    this.isNotifyDue = false;
    const { value, parameters } = parseParameterized(request.headers.get('Subscription-State') ?? '');
    const expires = parseSeconds(parameters.get('expires'));
    if (expires !== undefined) {
      this.notifyGaveExpiry = true;
      this.grant(expires);
    } else this.watchLapse();
    this.options.onNotify(request);
    if (value === 'terminated') {
      const reason = parameters.get('reason')?.toLowerCase();
      this.end({ kind: 'terminated', reason, retryAfter: parseSeconds(parameters.get('retry-after')) });
    }
  }

  /** Stops, and tells the notifier. Its last NOTIFY then finds no dialog, which it must expect (RFC 6665 4.2.2). */
  async unsubscribe(): Promise<void> {
    const { dialog, send } = this.options;
    const isLive = !this.stopped && dialog.isEstablished;
    this.stop();
    if (isLive) await send(() => this.build(0)).catch(() => {});
  }

  /** Forgets the subscription without telling the notifier. */
  stop(): void {
    this.stopped = true;
    this.refreshTimer?.cancel();
    this.lapseTimer?.cancel();
  }

  private build(expires: number): RequestDraft {
    const { dialog, event, contact, headers, body } = this.options;
    return dialog.request(
      'SUBSCRIBE',
      [['Contact', contact], ['Event', event], ['Expires', String(expires)], ...headers],
      body,
    );
  }

  /** The Event's id is not compared (8.2.1): each subscription has its own dialog, so a stray id can mean no other. */
  private refusalOf(request: SipRequest): ResponseDraft | undefined {
    if (parseParameterized(request.headers.get('Event') ?? '').value !== parseParameterized(this.options.event).value)
      return { status: 489 };
    return this.options.dialog.acceptSequence(request) ? undefined : { status: 500, reason: 'Out Of Order' };
  }

  private onResponse(response: SipResponse): void {
    this.sending = false;
    if (this.stopped) return;
    const minimum = parseSeconds(response.headers.get('Min-Expires')) ?? 0;
    if (response.status === 423 && minimum > this.expires && this.expires === this.options.expires) {
      this.expires = minimum;
      this.subscribe();
    } else if (response.status >= 300) {
      this.onFailure({ kind: 'refused', response });
    } else {
      this.isNotifyDue = !this.hasBeenNotified && response.status !== NO_NOTIFICATION;
      if (!this.notifyGaveExpiry) this.grant(parseSeconds(response.headers.get('Expires')) ?? this.expires);
      this.options.onAccepted?.();
    }
  }

  private onFailure(end: SubscriptionEnd): void {
    this.sending = false;
    if (this.stopped) return;
    const response = end.kind === 'refused' ? end.response : undefined;
    const { endingStatuses = ENDING_STATUSES } = this.options;
    if (!Number.isFinite(this.expiresAt)) this.end(end);
    else if (response && endingStatuses.includes(response.status)) this.end({ kind: 'lapsed' });
    else {
      // After any other failure of a refresh it holds until it expires.
      const retryAfter = 1000 * ((response && retryAfterOf(response.headers)) ?? 0);
      this.refreshAfter(Math.max((this.expiresAt - this.options.clock.now()) / 2, retryAfter, SHORTEST_RETRY));
    }
  }

  private grant(seconds: number): void {
    this.expiresAt = this.options.clock.now() + seconds * 1000;
    if (seconds > 0) this.refreshAfter(Math.max(refreshDelay(seconds), SHORTEST_REFRESH));
    this.watchLapse();
  }

  private refreshAfter(milliseconds: number): void {
    this.refreshTimer?.cancel();
    this.refreshTimer = this.options.clock.after(milliseconds, () => {
      if (this.options.dialog.isEstablished) this.subscribe();
    });
  }

  /** While a NOTIFY is due, this is timer N (RFC 6665 4.1.2.2, 4.1.2.4). */
  private watchLapse(): void {
    const { clock, dialog, timers } = this.options;
    this.lapseTimer?.cancel();
    const timerN = transactionTimeout(timers);
    const left = dialog.isEstablished ? this.expiresAt - clock.now() : timerN;
    const remaining = this.isNotifyDue ? Math.min(left, timerN) : left;
    if (Number.isFinite(remaining)) this.lapseTimer = clock.after(remaining, () => this.end({ kind: 'lapsed' }));
  }

  private end(end: SubscriptionEnd): void {
    if (this.stopped) return;
    this.stop();
    this.options.onEnd(end);
  }
}

import type { Clock, Timer } from '../base/clock.js';
import { type ImsError, type Notice, toImsError } from '../base/errors.js';
import { backoffDelay } from '../base/pacing.js';
import { type Random, randomFraction, randomToken } from '../base/random.js';
import { Dialog } from '../sip/dialog.js';
import type { RequestDraft, SipRequest, SipResponse } from '../sip/message.js';
import { Subscription, type SubscriptionEnd } from '../sip/subscription.js';
import type { SipTimers } from '../sip/timers.js';
import type { IncomingRequest } from '../transport/sip-endpoint.js';
import { RegInfoTracker, type RegInfoUpdate } from './reginfo.js';
import { refusalError } from './replies.js';

export interface RegEventOptions {
  clock: Clock;
  random: Random;
  timers: SipTimers;
  /** The default public identity. */
  identity: string;
  contactUri: string;
  route(): readonly string[];
  send(build: () => RequestDraft): Promise<SipResponse>;
  onUpdate(update: RegInfoUpdate): void;
  notify(notice: Notice): void;
}

const EXPIRES = 600_000;
/** A subscription that lasted this long was a success, however it ended. */
const LASTED = 600_000;
const FINAL_STATUSES = [403, 405, 489, 501];
const FINAL_REASONS = ['rejected', 'noresource', 'invariant'];

/** Keeps a subscription to the reg event package for as long as the registration lasts (TS 24.229 5.1.1.3). */
export class RegEvent {
  private subscription?: Subscription;
  private retry?: Timer;
  private failures = 0;
  private startedAt = 0;

  constructor(private readonly options: RegEventOptions) {}

  start(): void {
    const { clock, random, timers, identity, contactUri, send } = this.options;
    const tracker = new RegInfoTracker(contactUri);
    const ids = { callId: randomToken(random, 12), localTag: randomToken(random, 6) };
    this.startedAt = clock.now();
    this.subscription = new Subscription({
      clock,
      timers,
      send,
      dialog: new Dialog({ ...ids, localUri: identity, remoteUri: identity, route: this.options.route() }),
      event: 'reg',
      expires: EXPIRES,
      contact: `<${contactUri}>`,
      headers: [
        ['Accept', 'application/reginfo+xml'],
        ['P-Preferred-Identity', `<${identity}>`],
      ],
      onNotify: (request) => this.onNotify(tracker, request),
      onEnd: (end) => this.onEnd(end),
    });
    this.subscription.subscribe();
  }

  /** False if the request is not for this subscription. */
  receive({ request, respond }: IncomingRequest): boolean {
    if (request.method !== 'NOTIFY' || !this.subscription?.owns(request)) return false;
    this.subscription.receiveNotify(request, respond);
    return true;
  }

  /** No un-SUBSCRIBE is needed: the subscription ends with the registration (5.1.1.6.1). */
  stop(): void {
    this.retry?.cancel();
    this.subscription?.stop();
  }

  private onNotify(tracker: RegInfoTracker, { body }: SipRequest): void {
    let update: RegInfoUpdate | undefined;
    try {
      if (body.length > 0) update = tracker.apply(body);
    } catch (cause) {
      const error = toImsError(cause, 'malformed-message', 'Reading reginfo');
      this.options.notify({ code: 'malformed-message', message: error.message, error });
    }
    if (update) this.options.onUpdate(update);
    if (update?.hasGap) this.subscription?.subscribe();
  }

  private onEnd(end: SubscriptionEnd): void {
    const { clock, random, notify } = this.options;
    const error = errorOf(end);
    const isFinal =
      end.kind === 'terminated'
        ? FINAL_REASONS.includes(end.reason ?? '')
        : FINAL_STATUSES.includes(error?.status ?? 0);
    this.failures = clock.now() - this.startedAt < LASTED ? this.failures + 1 : 1;
    // One that simply ended is renewed at once, the first time (RFC 6665 4.1.3).
    const backoff = !error && this.failures === 1 ? 0 : backoffDelay(this.failures, randomFraction(random));
    const retryAfter = (end.kind === 'terminated' ? end.retryAfter : error?.retryAfter) ?? 0;
    if (!isFinal) this.retry = clock.after(Math.max(backoff, retryAfter * 1000), () => this.start());
    if (!isFinal && backoff === 0) return;
    const cause = error?.message ?? 'The network ended it';
    notify({
      code: 'subscription-failed',
      message: `No subscription to the registration state, so a de-registration by the network may go unseen. ${cause}`,
      error,
    });
  }
}

function errorOf(end: SubscriptionEnd): ImsError | undefined {
  if (end.kind === 'refused') return refusalError(end.response);
  return end.kind === 'unanswered' ? toImsError(end.error, 'internal', 'Subscribing') : undefined;
}

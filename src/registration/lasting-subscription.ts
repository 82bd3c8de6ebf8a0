import type { Clock, Timer } from '../base/clock.js';
import { type ImsError, toImsError } from '../base/errors.js';
import { backoffDelay } from '../base/pacing.js';
import { type Random, randomFraction } from '../base/random.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { Subscription, type SubscriptionEnd, type SubscriptionOptions } from '../sip/subscription.js';
import { refusalError } from './replies.js';

export interface LastingOptions {
  clock: Clock;
  random: Random;
  /** For each new subscription. */
  next(): Omit<SubscriptionOptions, 'clock' | 'onEnd'>;
  /** It has failed, or the notifier has ended it. Unless that is final, a new one follows. */
  onTrouble(trouble: { error?: ImsError; isFinal: boolean }): void;
}

/** A subscription that lasted this long was a success, however it ended. */
const LASTED = 600_000;
const FINAL_STATUSES = [403, 404, 405, 489, 501, 603, 604];
const FINAL_REASONS = ['rejected', 'noresource', 'invariant'];

/** Subscribes anew whenever a subscription ends for a reason that may pass (RFC 6665 4.1.3). */
export class LastingSubscription {
  current?: Subscription;
  private retry?: Timer;
  private failures = 0;
  private startedAt = 0;

  constructor(private readonly options: LastingOptions) {}

  start(): void {
    const { clock, next } = this.options;
    this.startedAt = clock.now();
    this.current = new Subscription({ clock, onEnd: (end) => this.onEnd(end), ...next() });
    this.current.subscribe();
  }

  /** False if the request is not for this subscription. */
  receive({ request, respond }: { request: SipRequest; respond(response: ResponseDraft): void }): boolean {
    if (request.method !== 'NOTIFY' || !this.current?.owns(request)) return false;
    this.current.receiveNotify(request, respond);
    return true;
  }

  /** Without a word to the notifier. */
  stop(): void {
    this.retry?.cancel();
    this.current?.stop();
  }

  /** From a timer, where nobody could catch that, say, its identity is no longer registered. */
  private restart(): void {
    try {
      this.start();
    } catch (cause) {
      this.options.onTrouble({ error: toImsError(cause, 'internal', 'Subscribing'), isFinal: true });
    }
  }

  private onEnd(end: SubscriptionEnd): void {
    const { clock, random, onTrouble } = this.options;
    const error = errorOf(end);
    const isFinal =
      end.kind === 'terminated'
        ? FINAL_REASONS.includes(end.reason ?? '')
        : FINAL_STATUSES.includes(error?.status ?? 0);
    this.failures = clock.now() - this.startedAt < LASTED ? this.failures + 1 : 1;
    // One that simply ended is renewed at once, the first time. Probation means later, even if it does not say when.
    const isPutOff = end.kind === 'terminated' && end.reason === 'probation' && end.retryAfter === undefined;
    const backoff =
      !error && !isPutOff && this.failures === 1 ? 0 : backoffDelay(this.failures, randomFraction(random));
    const retryAfter = (end.kind === 'terminated' ? end.retryAfter : error?.retryAfter) ?? 0;
    if (!isFinal) this.retry = clock.after(Math.max(backoff, retryAfter * 1000), () => this.restart());
    if (isFinal || backoff > 0) onTrouble({ error, isFinal });
  }
}

function errorOf(end: SubscriptionEnd): ImsError | undefined {
  if (end.kind === 'refused') return refusalError(end.response);
  return end.kind === 'unanswered' ? toImsError(end.error, 'internal', 'Subscribing') : undefined;
}

import type { Clock, Timer } from '../base/clock.js';
import type { TransactionHooks } from './client-transaction.js';
import type { Header } from './headers.js';
import type { RequestDraft, SipRequest, SipResponse } from './message.js';
import { type SipTimers, transactionTimeout } from './timers.js';

export interface InviteHooks extends TransactionHooks {
  /** Each provisional response and each 2xx, those of other forks and repeated ones too. */
  onResponse(response: SipResponse): void;
  onFirstResponse(): void;
  acknowledge(refusal: SipResponse): void;
  sendCancel(headers: readonly Header[]): void;
}

/** An INVITE client transaction (RFC 3261 17.1.1, RFC 6026 7.2). While it rings it has no time limit. */
export class InviteTransaction {
  /** The first final response. */
  readonly response: Promise<SipResponse>;
  private resolve!: (response: SipResponse) => void;
  private reject!: (error: Error) => void;
  private state: 'calling' | 'proceeding' | 'accepted' | 'completed' | 'ended' = 'calling';
  private lifetime: Timer;
  private timerA?: Timer;
  private cancellation?: readonly Header[];

  constructor(
    private readonly clock: Clock,
    private readonly timers: SipTimers,
    private readonly hooks: InviteHooks,
  ) {
    this.response = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.lifetime = this.limit();
  }

  get isEnded(): boolean {
    return this.state === 'ended';
  }

  /** Until then, a broken path fails it. */
  get hasArrived(): boolean {
    return this.state !== 'calling';
  }

  retransmitWith(resend: () => void, interval = this.timers.t1): void {
    if (this.state !== 'calling') return;
    this.timerA = this.clock.after(interval, () => {
      this.retransmitWith(resend, 2 * interval);
      resend();
    });
  }

  receive(response: SipResponse): void {
    if (this.state === 'calling') this.proceed(response);
    if (this.state === 'proceeding' && response.status >= 200) {
      this.state = response.status < 300 ? 'accepted' : 'completed';
      this.lifetime.cancel();
      this.lifetime = this.limit(); // Timer M or D
      this.resolve(response);
    }
    const isSuccess = response.status >= 200 && response.status < 300;
    if (this.state === 'completed' && response.status >= 300) this.hooks.acknowledge(response);
    else if (this.state === 'proceeding' || (isSuccess && !this.isEnded)) this.hooks.onResponse(response);
  }

  /** RFC 3261 9.1: the CANCEL waits for a provisional response. */
  cancel(headers: readonly Header[]): void {
    if (this.cancellation) return;
    this.cancellation = headers;
    if (this.state === 'proceeding') this.sendCancel(headers);
  }

  fail(error: Error): void {
    if (this.isEnded) return;
    this.state = 'ended';
    this.timerA?.cancel();
    this.lifetime.cancel();
    this.hooks.onEnd();
    this.reject(error);
  }

  private proceed({ status }: SipResponse): void {
    this.state = 'proceeding';
    this.timerA?.cancel();
    this.lifetime.cancel();
    this.hooks.onFirstResponse();
    if (this.cancellation && status < 200) this.sendCancel(this.cancellation);
  }

  private sendCancel(headers: readonly Header[]): void {
    this.lifetime = this.limit();
    this.hooks.sendCancel(headers);
  }

  private limit(): Timer {
    return this.clock.after(transactionTimeout(this.timers), () => this.fail(this.hooks.timeoutError(this.hasArrived)));
  }
}

/** The CANCEL of an INVITE, or with its refusal the ACK (RFC 3261 9.1, 17.1.1.3). */
export function companionOf(
  invite: SipRequest,
  method: 'CANCEL' | 'ACK',
  extra: readonly Header[],
  refusal?: SipResponse,
): RequestDraft {
  const copied = [...invite.headers].filter(([name]) => ['Route', 'From', 'Call-ID'].includes(name));
  const to = (refusal ?? invite).headers.get('To') ?? '';
  return {
    method,
    uri: invite.uri,
    headers: [...copied, ['To', to], ['CSeq', `${invite.cseq.sequence} ${method}`], ...extra],
  };
}

import type { Clock, Timer } from '../base/clock.js';
import type { SipResponse } from './message.js';
import { type SipTimers, transactionTimeout } from './timers.js';

export interface TransactionHooks {
  /** `wasHeard` is whether a provisional response came. */
  timeoutError(wasHeard: boolean): Error;
  onEnd(): void;
}

/**
 * A non-INVITE client transaction (RFC 3261 17.1.2). It ends at the final response: timer K would only
 * absorb retransmissions, and responses that match no transaction are dropped anyway.
 */
export class ClientTransaction {
  readonly response: Promise<SipResponse>;
  /** It needs its path until it ends. */
  readonly hasArrived = false;
  private resolve!: (response: SipResponse) => void;
  private reject!: (error: Error) => void;
  private readonly timerF: Timer;
  private timerE?: Timer;
  private proceeding = false;
  private ended = false;

  constructor(
    private readonly clock: Clock,
    private readonly timers: SipTimers,
    private readonly hooks: TransactionHooks,
  ) {
    this.response = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.timerF = clock.after(transactionTimeout(timers), () => this.fail(hooks.timeoutError(this.proceeding)));
  }

  get isEnded(): boolean {
    return this.ended;
  }

  /** Starts timer E, for a request that went over an unreliable transport. */
  retransmitWith(resend: () => void, interval = this.timers.t1): void {
    if (this.ended) return;
    this.timerE = this.clock.after(interval, () => {
      this.retransmitWith(resend, this.proceeding ? this.timers.t2 : Math.min(2 * interval, this.timers.t2));
      resend();
    });
  }

  receive(response: SipResponse): void {
    if (response.status < 200) this.proceeding = true;
    else if (this.end()) this.resolve(response);
  }

  fail(error: Error): void {
    if (this.end()) this.reject(error);
  }

  private end(): boolean {
    if (this.ended) return false;
    this.ended = true;
    this.timerE?.cancel();
    this.timerF.cancel();
    this.hooks.onEnd();
    return true;
  }
}

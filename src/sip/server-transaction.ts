import type { Clock, Timer } from '../base/clock.js';
import { tagOf } from './fields.js';
import type { SipRequest, SipResponse } from './message.js';
import { type SipTimers, transactionTimeout } from './timers.js';

export const BRANCH_COOKIE = 'z9hG4bK';

/** RFC 3261 17.2.3. The socket plays no part, so an ACK may come by another transport than its INVITE. */
export function serverTransactionKey(request: SipRequest, method: string): string {
  const { host, port, parameters } = request.via;
  const branch = parameters.get('branch') ?? '';
  const id = branch.startsWith(BRANCH_COOKIE)
    ? branch
    : `${request.callId} ${tagOf(request.headers, 'From')} ${request.cseq.sequence}`;
  return `${id} ${host} ${port} ${method}`;
}

/** A non-INVITE server transaction (RFC 3261 17.2.2), or an INVITE one that ends in a refusal (17.2.1). */
export class ServerTransaction {
  private last?: SipResponse;
  private lifetime: Timer;
  private timerG?: Timer;
  private acknowledged = false;
  private ended = false;

  constructor(
    private readonly clock: Clock,
    private readonly timers: SipTimers,
    private readonly link: { reliable: boolean; send(response: SipResponse): void; onEnd(): void },
  ) {
    // The peer gives up after this long, so a request that is never answered is not kept for ever.
    this.lifetime = clock.after(transactionTimeout(timers), () => this.end());
  }

  respond(response: SipResponse): void {
    if (this.ended || (this.last && this.last.status >= 200)) return;
    this.last = response;
    this.link.send(response);
    if (response.status < 200) return;
    const awaitsAck = response.cseq.method === 'INVITE';
    if (awaitsAck && !this.link.reliable) this.repeatUntilAck(response, this.timers.t1);
    this.endAfter(awaitsAck || !this.link.reliable ? transactionTimeout(this.timers) : 0); // Timer H or J
  }

  /** A retransmission of the request, or the ACK. */
  receive(request: SipRequest): void {
    if (!this.last || this.acknowledged) return;
    if (request.method !== 'ACK') {
      this.link.send(this.last);
      return;
    }
    this.acknowledged = true;
    this.timerG?.cancel();
    this.endAfter(this.link.reliable ? 0 : this.timers.t4); // Timer I
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.lifetime.cancel();
    this.timerG?.cancel();
    this.link.onEnd();
  }

  private repeatUntilAck(response: SipResponse, interval: number): void {
    this.timerG = this.clock.after(interval, () => {
      this.repeatUntilAck(response, Math.min(2 * interval, this.timers.t2));
      this.link.send(response);
    });
  }

  private endAfter(milliseconds: number): void {
    this.lifetime.cancel();
    if (milliseconds === 0) this.end();
    else this.lifetime = this.clock.after(milliseconds, () => this.end());
  }
}

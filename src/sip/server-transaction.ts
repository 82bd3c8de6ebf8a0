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

/** RFC 3261 17.2, with RFC 6026 7.1. */
export class ServerTransaction {
  onCancel?: (cancel: SipRequest) => void;
  /** Of a 2xx to INVITE. Undefined if none came. */
  onAck?: (ack: SipRequest | undefined) => void;
  private last?: SipResponse;
  private lifetime?: Timer;
  private timerG?: Timer;
  private acknowledged = false;
  private ended = false;

  constructor(
    private readonly clock: Clock,
    private readonly timers: SipTimers,
    private readonly link: { isInvite: boolean; reliable: boolean; send(response: SipResponse): void; onEnd(): void },
  ) {
    // The peer gives up after this long, so a request that is never answered is not kept for ever.
    this.endAfter(transactionTimeout(timers));
  }

  respond(response: SipResponse): void {
    const { isInvite, reliable } = this.link;
    if (this.ended || this.isAnswered) return;
    this.last = response;
    // An INVITE that rings is for its user to end.
    if (isInvite) this.lifetime?.cancel();
    if (response.status >= 200) {
      // RFC 3261 13.3.1.4: a 2xx is repeated on any transport, since a later hop may lose it.
      if (isInvite && (!reliable || response.status < 300)) this.repeatUntilAck(response, this.timers.t1);
      if (isInvite || !reliable) this.endAfter(transactionTimeout(this.timers)); // Timer H, J or L
    }
    this.link.send(response);
    if (response.status >= 200 && !isInvite && reliable) this.end();
  }

  get isAnswered(): boolean {
    return this.last !== undefined && this.last.status >= 200;
  }

  /** A retransmission of the request, or the ACK. */
  receive(request: SipRequest): void {
    if (!this.last || this.acknowledged) return;
    if (request.method !== 'ACK') this.link.send(this.last);
    if (request.method !== 'ACK' || !this.isAnswered) return;
    this.acknowledged = true;
    this.timerG?.cancel();
    if (this.last.status < 300) this.onAck?.(request);
    else this.endAfter(this.link.reliable ? 0 : this.timers.t4); // Timer I
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.lifetime?.cancel();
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
    this.lifetime?.cancel();
    this.lifetime = this.clock.after(milliseconds, () => {
      this.end();
      if (!this.acknowledged && this.isAnswered && (this.last?.status ?? 0) < 300) this.onAck?.(undefined);
    });
  }
}

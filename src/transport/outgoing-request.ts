import type { Clock, Timer } from '../base/clock.js';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { errnoOf, ImsError } from '../base/errors.js';
import type { ClientTransaction, TransactionHooks } from '../sip/client-transaction.js';
import type { InviteTransaction } from '../sip/invite-transaction.js';
import {
  createRequest,
  type RequestDraft,
  type SipRequest,
  type SipResponse,
  serializeMessage,
} from '../sip/message.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import { type Flow, sameLeg } from './flow.js';
import type { Transport } from './network.js';
import type { Hop } from './sip-port.js';

export interface OutgoingContext {
  clock: Clock;
  timers: SipTimers;
  branch: string;
  transport: Transport;
  /** Further parameters for the Via, each with its semicolon. */
  viaParameters: string;
  transmit(request: SipRequest, bytes: Buffer, hop: Hop): boolean;
  /** Shared by an endpoint's requests, so that each does not wait for a connection that never comes. */
  tcp: { avoidedUntil: number };
  onEnd(): void;
}

interface Built {
  request: SipRequest;
  bytes: Buffer;
}

/** A firewall may swallow the SYN. After this many T1 a large request tries UDP instead. */
const TCP_PATIENCE = 4;
const TCP_AVOIDANCE = 3_600_000;
/** REGISTER is repeated by its state machine, and a MESSAGE might be delivered twice. */
const NEVER_RESENT = ['REGISTER', 'MESSAGE'];

export function viaOf(flow: Flow, transport: Transport, branch: string): string {
  // TS 24.229 5.2.2.2: over SAs, responses go to the server port and rport is ignored.
  const rport = transport === 'udp' && !flow.protected ? ';rport' : '';
  return `SIP/2.0/${transport.toUpperCase()} ${formatEndpoint(flow.contact)};branch=${branch}${rport}`;
}

export function flowClosedError(): ImsError {
  return new ImsError('aborted', 'The request was given up because its path to the peer was closed');
}

/** Chooses the transport for one request, sends it, and explains it if that fails. */
export class OutgoingRequest<T extends ClientTransaction | InviteTransaction = ClientTransaction | InviteTransaction> {
  readonly transaction: T;
  /** Lets the flow close without ending the transaction. */
  readonly untrack: () => void;
  /** As it went. */
  sent?: SipRequest;
  sentBy?: Transport;
  private patience?: Timer;
  private isForWantOfTcp = false;
  /** Whether it may go once more, because it took an open TCP connection, which the peer may have dropped unheard. */
  private mayResend?: boolean;
  private garbage?: ImsError;

  constructor(
    readonly flow: Flow,
    private readonly draft: RequestDraft,
    private readonly context: OutgoingContext,
    createTransaction: (hooks: TransactionHooks) => T,
  ) {
    // Built first, so that a request that cannot be written leaves no timer behind.
    const datagram = this.build('udp');
    this.untrack = flow.track(() => this.transaction.fail(flowClosedError()));
    this.transaction = createTransaction({
      timeoutError: (wasHeard) => this.garbage ?? this.silenceError(wasHeard),
      onEnd: () => {
        this.patience?.cancel();
        context.onEnd();
        this.untrack();
      },
    });
    this.send(datagram);
  }

  receive(response: SipResponse): void {
    // Only now is it known that TCP was at fault, and not the whole path.
    if (this.isForWantOfTcp) this.context.tcp.avoidedUntil = this.context.clock.now() + TCP_AVOIDANCE;
    this.transaction.receive(response);
  }

  /** One bad datagram may be a stray. Two, or one on a stream, is the peer's answer. */
  noteMalformed(error: ImsError, hop: Hop): void {
    if (!this.flow.carries(hop) || hop.transport !== this.sentBy || this.transaction.hasArrived) return;
    if (this.garbage || hop.transport !== 'udp') this.transaction.fail(error);
    this.garbage = error;
  }

  noteBroken(hop: Hop, error: unknown): void {
    if (!sameLeg(hop, this.flow.client) || hop.transport !== this.sentBy || this.transaction.hasArrived) return;
    if (hop.transport === 'tcp' && this.mayResend && !this.transaction.isEnded) {
      // With the same branch, so a peer that did get it takes it for a retransmission.
      this.mayResend = false;
      this.sentBy = undefined;
      this.send(this.build('udp'));
      return;
    }
    const lost = `The ${hop.transport.toUpperCase()} connection to ${formatEndpoint(hop.remote)} closed before ${this.draft.method} was answered`;
    this.transaction.fail(
      hop.transport === 'udp' ? this.unreachableError(error) : new ImsError('connection-lost', lost),
    );
  }

  private send(datagram: Built): void {
    const { context, flow, draft } = this;
    if (context.transport !== 'udp') this.sendByStream((error) => this.transaction.fail(this.unreachableError(error)));
    // A CANCEL must go the way of its INVITE, and is smaller.
    else if (datagram.bytes.length <= flow.largestDatagram || draft.method === 'CANCEL') this.sendByUdp(datagram);
    else if (context.clock.now() < context.tcp.avoidedUntil) this.sendByUdp(datagram);
    else {
      // RFC 3261 18.1.1
      this.patience = context.clock.after(TCP_PATIENCE * context.timers.t1, () => {
        this.isForWantOfTcp = true;
        this.sendByUdp(datagram);
        flow.client.port.disconnect(flow.client.remote);
      });
      this.sendByStream(() => this.sendByUdp(datagram));
    }
  }

  private build(transport: Transport): Built {
    const request = createRequest(
      this.draft,
      viaOf(this.flow, transport, this.context.branch) + this.context.viaParameters,
    );
    return { request, bytes: serializeMessage(request) };
  }

  /** False if the request has already gone by the other transport, or no longer needs to go. */
  private choose(transport: Transport): boolean {
    if (this.sentBy || this.transaction.isEnded) return false;
    this.patience?.cancel();
    this.sentBy = transport;
    return true;
  }

  private sendByUdp({ request, bytes }: Built): void {
    if (!this.choose('udp')) return;
    this.sent = request;
    const send = (): void => void this.context.transmit(request, bytes, this.flow.hopBy('udp'));
    this.transaction.retransmitWith(send);
    send();
  }

  private sendByStream(onRefused: (error: unknown) => void): void {
    const hop = this.flow.hopBy(this.flow.client.port.stream);
    this.mayResend ??= hop.port.connectionWith(hop.remote) !== undefined && !NEVER_RESENT.includes(this.draft.method);
    hop.port.connect(hop.remote).then(() => {
      if (!this.choose(hop.transport)) return;
      const { request, bytes } = this.build(hop.transport);
      this.sent = request;
      if (!this.context.transmit(request, bytes, hop)) this.noteBroken(hop, undefined);
    }, onRefused);
  }

  private silenceError(wasHeard: boolean): ImsError {
    const { method } = this.draft;
    const seconds = transactionTimeout(this.context.timers) / 1000;
    // TS 24.229 5.1.2A.1.6 blames the path only in the Trying state. For REGISTER, 5.1.1.2.1 does in any.
    if (wasHeard && method !== 'REGISTER')
      return new ImsError('network-failure', `The P-CSCF took ${method}, but no final answer came in ${seconds} s`);
    const silence = `${formatEndpoint(this.flow.client.remote)} did not answer ${this.draft.method} in ${seconds} s`;
    return this.flow.isInEsp
      ? new ImsError('protected-timeout', `${silence} over the security associations`)
      : new ImsError('pcscf-unreachable', silence);
  }

  private unreachableError(cause: unknown): ImsError {
    const { port, remote } = this.flow.client;
    return unreachableError(remote, this.sentBy ?? port.stream, cause);
  }
}

export function unreachableError(remote: Endpoint, transport: Transport, cause: unknown): ImsError {
  if (cause instanceof ImsError) return cause;
  const where = `${formatEndpoint(remote)} by ${transport.toUpperCase()}`;
  return new ImsError('pcscf-unreachable', `Cannot reach ${where}: ${errnoOf(cause) ?? String(cause)}`, { cause });
}

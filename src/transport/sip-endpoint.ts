import type { Clock } from '../base/clock.js';
import { ImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import { ClientTransaction, type TransactionHooks } from '../sip/client-transaction.js';
import type { Header } from '../sip/headers.js';
import { companionOf, InviteTransaction } from '../sip/invite-transaction.js';
import {
  createRequest,
  type RequestDraft,
  type SipMessage,
  type SipResponse,
  serializeMessage,
} from '../sip/message.js';
import { BRANCH_COOKIE } from '../sip/server-transaction.js';
import type { SipTimers } from '../sip/timers.js';
import type { Flow } from './flow.js';
import { type IncomingRequest, IncomingRequests } from './incoming-requests.js';
import { DEVICE_LIMITS, type EndpointLimits } from './limits.js';
import type { Transport } from './network.js';
import { flowClosedError, type OutgoingContext, OutgoingRequest, viaOf } from './outgoing-request.js';
import { type Hop, type PortOpener, SipPort } from './sip-port.js';

export type { IncomingRequest };

export interface Passage {
  direction: 'sent' | 'received';
  message: SipMessage;
  hop: Hop;
  protected: boolean;
}

export interface SipEndpointOptions {
  clock: Clock;
  random: Random;
  timers: SipTimers;
  /** Default: those of a device. */
  limits?: EndpointLimits;
  /** The flow that a message came on, or undefined to discard it. */
  admit(message: SipMessage, hop: Hop): Flow | undefined;
  onRequest(incoming: IncomingRequest): void;
  onPassage(passage: Passage): void;
  onMalformed?(error: ImsError): void;
  onDisconnect?(hop: Hop): void;
}

/** Whether a response that came on another flow than its request counts. */
export type CrossFlowRule = (response: SipResponse, flow: Flow) => boolean;

export interface RequestOptions {
  alsoAccept?: CrossFlowRule;
  /** Default: the flow's. */
  transport?: Transport;
  /** Offers keep-alives (RFC 6223). */
  keep?: boolean;
  /** Default: a new one. */
  branch?: string;
}

/** An INVITE on its way. */
export interface Invitation {
  /** The first final response. */
  readonly response: Promise<SipResponse>;
  cancel(headers?: readonly Header[]): void;
}

/** They keep or end what exists already, so there are never many. */
const ALWAYS_SENT = ['REGISTER', 'BYE', 'CANCEL'];

/** The transaction layer over any number of ports. Messages are matched by transaction, never by socket. */
export class SipEndpoint {
  private readonly outgoing = new Map<string, { request: OutgoingRequest; alsoAccept?: CrossFlowRule }>();
  private readonly tcp = { avoidedUntil: 0 };
  private readonly incoming: IncomingRequests;
  private readonly limits: EndpointLimits;

  constructor(private readonly options: SipEndpointOptions) {
    const { clock, random, timers, onRequest } = options;
    this.limits = options.limits ?? DEVICE_LIMITS;
    this.incoming = new IncomingRequests({
      clock,
      random,
      timers,
      onRequest,
      limits: this.limits,
      send: (...details) => this.transmitAnyhow(...details),
    });
  }

  openPort(opener: PortOpener): Promise<SipPort> {
    return SipPort.open(opener, this.limits, {
      message: (message, hop) => this.receive(message, hop),
      malformed: (error, hop, isRequest) => {
        this.options.onMalformed?.(error);
        if (isRequest) return;
        for (const { request } of [...this.outgoing.values()]) request.noteMalformed(error, hop);
      },
      broken: (hop, error) => {
        for (const { request } of [...this.outgoing.values()]) request.noteBroken(hop, error);
        if (hop.transport !== 'udp') this.options.onDisconnect?.(hop);
      },
    });
  }

  /** Resolves with the final response, and rejects with an ImsError if none comes. */
  async request(flow: Flow, draft: RequestDraft, options: RequestOptions = {}): Promise<SipResponse> {
    const { clock, timers } = this.options;
    const { transaction } = this.start(flow, draft, options, (hooks) => new ClientTransaction(clock, timers, hooks));
    return await transaction.response;
  }

  /** `onResponse` gets every provisional response and every 2xx. A refusal is acknowledged here. */
  invite(flow: Flow, draft: RequestDraft, onResponse: (response: SipResponse) => void): Invitation {
    const { clock, timers } = this.options;
    const branch = this.newBranch();
    const sameWay = (): RequestOptions => ({ branch, transport: outgoing.sentBy });
    const outgoing: OutgoingRequest<InviteTransaction> = this.start(
      flow,
      draft,
      { branch },
      (hooks) =>
        new InviteTransaction(clock, timers, {
          ...hooks,
          onResponse,
          onFirstResponse: () => outgoing.untrack(),
          acknowledge: (refusal) =>
            outgoing.sent && this.acknowledge(flow, companionOf(outgoing.sent, 'ACK', [], refusal), sameWay()),
          // The INVITE's own end tells what came of it.
          sendCancel: (headers) =>
            outgoing.sent &&
            this.request(flow.latest, companionOf(outgoing.sent, 'CANCEL', headers), sameWay()).catch(() => {}),
        }),
    );
    const { transaction } = outgoing;
    return { response: transaction.response, cancel: (headers = []) => transaction.cancel(headers) };
  }

  /** An ACK has no transaction. If it is lost, the response comes again. */
  acknowledge({ latest: flow }: Flow, draft: RequestDraft, options: RequestOptions = {}): void {
    const { transport = flow.transport, branch = this.newBranch() } = options;
    const ack = createRequest(draft, viaOf(flow, transport, branch));
    this.transmitAnyhow(ack, flow.hopBy(transport), flow);
  }

  abortOutgoing(): void {
    for (const { request } of [...this.outgoing.values()]) request.transaction.fail(flowClosedError());
  }

  /** Ends every transaction without a word to the peer. */
  abortAll(): void {
    this.abortOutgoing();
    this.incoming.endAll();
  }

  private newBranch(): string {
    return BRANCH_COOKIE + randomToken(this.options.random);
  }

  private start<T extends ClientTransaction | InviteTransaction>(
    flow: Flow,
    draft: RequestDraft,
    { alsoAccept, keep, transport = flow.transport, branch = this.newBranch() }: RequestOptions,
    createTransaction: (hooks: TransactionHooks) => T,
  ): OutgoingRequest<T> {
    if (flow.isClosed || flow.client.port.isClosed) throw flowClosedError();
    if (this.outgoing.size >= this.limits.transactions && !ALWAYS_SENT.includes(draft.method)) {
      throw new ImsError('invalid-state', `${this.outgoing.size} requests are already waiting for their answers`, {
        hint: 'Wait for some to end before sending more.',
      });
    }
    const { clock, timers } = this.options;
    const key = `${branch} ${draft.method}`;
    const context: OutgoingContext = {
      clock,
      timers,
      branch,
      transport,
      tcp: this.tcp,
      viaParameters: keep ? ';keep' : '',
      transmit: (message, bytes, hop) => this.transmit(message, bytes, hop, flow),
      onEnd: () => this.outgoing.delete(key),
    };
    const request = new OutgoingRequest(flow, draft, context, createTransaction);
    if (!request.transaction.isEnded) this.outgoing.set(key, { request, alsoAccept });
    return request;
  }

  /** If the connection has gone, on a new one from the client port (RFC 3261 18.2.2). */
  private transmitAnyhow(message: SipMessage, preferred: Hop, flow: Flow): void {
    const bytes = serializeMessage(message);
    if (this.transmit(message, bytes, preferred, flow) || flow.isClosed || preferred.transport !== 'tcp') return;
    const hop = flow.hopBy('tcp');
    hop.port.connect(hop.remote).then(
      () => this.transmit(message, bytes, hop, flow),
      // The peer's own transaction will time out.
      () => {},
    );
  }

  private transmit(message: SipMessage, bytes: Buffer, hop: Hop, flow: Flow): boolean {
    const sent = !flow.isClosed && hop.port.send(bytes, hop.remote, hop.transport);
    if (sent) this.options.onPassage({ direction: 'sent', message, hop, protected: flow.protected });
    return sent;
  }

  private receive(message: SipMessage, hop: Hop): void {
    const flow = this.options.admit(message, hop);
    if (!flow) return;
    this.options.onPassage({ direction: 'received', message, hop, protected: flow.protected });
    if (message.method === undefined) this.receiveResponse(message, hop, flow);
    else this.incoming.receive(message, hop, flow);
  }

  private receiveResponse(response: SipResponse, hop: Hop, flow: Flow): void {
    const entry = this.outgoing.get(`${response.via.parameters.get('branch')} ${response.cseq.method}`);
    if (!entry) return;
    const sentOn = entry.request.flow;
    // A call may ring for longer than the SAs that its INVITE took.
    const isOnNewerSas = response.cseq.method !== 'REGISTER' && sentOn.latest === flow.latest;
    if (sentOn.carries(hop) || isOnNewerSas || entry.alsoAccept?.(response, flow)) entry.request.receive(response);
  }
}

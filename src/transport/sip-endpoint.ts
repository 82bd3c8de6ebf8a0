import type { Clock } from '../base/clock.js';
import type { ImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import {
  createResponse,
  type RequestDraft,
  type ResponseDraft,
  type SipMessage,
  type SipRequest,
  type SipResponse,
  serializeMessage,
} from '../sip/message.js';
import { BRANCH_COOKIE, ServerTransaction, serverTransactionKey } from '../sip/server-transaction.js';
import type { SipTimers } from '../sip/timers.js';
import type { Flow } from './flow.js';
import type { Transport } from './network.js';
import { flowClosedError, OutgoingRequest } from './outgoing-request.js';
import { type Hop, type PortOpener, SipPort } from './sip-port.js';

export interface IncomingRequest {
  readonly request: SipRequest;
  readonly flow: Flow;
  readonly hop: Hop;
  /** On the flow that the request came by, unless another is given. */
  respond(response: ResponseDraft, via?: Flow): void;
}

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
}

/** The transaction layer over any number of ports. Messages are matched by transaction, never by socket. */
export class SipEndpoint {
  private readonly outgoing = new Map<string, { request: OutgoingRequest; alsoAccept?: CrossFlowRule }>();
  private readonly incoming = new Map<string, ServerTransaction>();

  constructor(private readonly options: SipEndpointOptions) {}

  openPort(opener: PortOpener): Promise<SipPort> {
    return SipPort.open(opener, {
      message: (message, hop) => this.receive(message, hop),
      malformed: (error, hop) => {
        this.options.onMalformed?.(error);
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
    const { alsoAccept, transport = flow.transport } = options;
    if (flow.isClosed || flow.client.port.isClosed) throw flowClosedError();
    const { clock, timers, random } = this.options;
    const branch = BRANCH_COOKIE + randomToken(random);
    const key = `${branch} ${draft.method}`;
    const request = new OutgoingRequest(flow, draft, {
      clock,
      timers,
      branch,
      transport,
      viaParameters: options.keep ? ';keep' : '',
      transmit: (message, bytes, hop) => this.transmit(message, bytes, hop, flow),
      onEnd: () => this.outgoing.delete(key),
    });
    if (!request.transaction.isEnded) this.outgoing.set(key, { request, alsoAccept });
    return request.transaction.response;
  }

  abortOutgoing(): void {
    for (const { request } of [...this.outgoing.values()]) request.transaction.fail(flowClosedError());
  }

  /** Ends every transaction without a word to the peer. */
  abortAll(): void {
    this.abortOutgoing();
    for (const transaction of [...this.incoming.values()]) transaction.end();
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
    else this.receiveRequest(message, hop, flow);
  }

  private receiveResponse(response: SipResponse, hop: Hop, flow: Flow): void {
    const entry = this.outgoing.get(`${response.via.parameters.get('branch')} ${response.cseq.method}`);
    if (entry && (entry.request.flow.carries(hop) || entry.alsoAccept?.(response, flow))) {
      entry.request.transaction.receive(response);
    }
  }

  private receiveRequest(request: SipRequest, hop: Hop, flow: Flow): void {
    const key = serverTransactionKey(request, request.method === 'ACK' ? 'INVITE' : request.method);
    const known = this.incoming.get(key);
    if (known || request.method === 'ACK') {
      known?.receive(request);
      return;
    }
    let wayBack = { hop: hop.transport === 'udp' ? datagramWayBack(request, hop, flow) : hop, flow };
    const untrack = flow.track(() => transaction.end());
    const transaction = new ServerTransaction(this.options.clock, this.options.timers, {
      reliable: hop.transport !== 'udp',
      send: (response) => this.sendResponse(response, wayBack.hop, wayBack.flow),
      onEnd: () => {
        this.incoming.delete(key);
        untrack();
      },
    });
    this.incoming.set(key, transaction);
    const toTag = randomToken(this.options.random, 6);
    const respond = (draft: ResponseDraft, via?: Flow): void => {
      if (via)
        wayBack = {
          hop: { ...(hop.transport === 'udp' ? via.client : via.server), transport: hop.transport },
          flow: via,
        };
      transaction.respond(createResponse(request, { toTag, ...draft }, stampedVias(request, hop, flow, draft.keep)));
    };

    if (request.cseq.method !== request.method) respond({ status: 400, reason: 'CSeq Does Not Match The Method' });
    else if (request.method !== 'CANCEL') this.options.onRequest({ request, flow, hop, respond });
    // RFC 3261 9.2: an INVITE is answered at once, so a CANCEL always comes too late to change it.
    else respond({ status: this.incoming.has(serverTransactionKey(request, 'INVITE')) ? 200 : 481 });
  }

  /** If the request's connection has gone, on a new one from the client port (RFC 3261 18.2.2). */
  private sendResponse(response: SipResponse, wayBack: Hop, flow: Flow): void {
    const bytes = serializeMessage(response);
    if (this.transmit(response, bytes, wayBack, flow) || flow.isClosed || wayBack.transport !== 'tcp') return;
    const hop: Hop = { ...flow.client, transport: 'tcp' };
    hop.port.connect(hop.remote).then(
      () => this.transmit(response, bytes, hop, flow),
      // The peer's own transaction will time out.
      () => {},
    );
  }
}

/** Inside ESP from the client port (TS 33.203 7.1), and otherwise as the Via says (RFC 3261 18.2.2, RFC 3581 4). */
function datagramWayBack({ via }: SipRequest, arrival: Hop, flow: Flow): Hop {
  if (flow.protected) return { ...flow.client, transport: 'udp' };
  if (via.parameters.has('rport')) return arrival;
  return { ...arrival, remote: { ...arrival.remote, port: via.port || 5060 } };
}

/** RFC 3261 18.2.1, RFC 3581 4 and RFC 6223 4.4: tells the sender where its request came from. */
function stampedVias(request: SipRequest, { remote }: Hop, flow: Flow, keep?: number): string[] {
  const [top = '', ...rest] = request.headers.list('Via');
  const wantsPort = request.via.parameters.get('rport') === '' && !flow.protected;
  const filled = top.replace(/;\s*(rport|keep)(?=\s*(;|$))/gi, (bare, name: string) => {
    const value = name.toLowerCase() === 'keep' ? keep : wantsPort ? remote.port : undefined;
    return value === undefined ? bare : `${bare}=${value}`;
  });
  return [wantsPort || request.via.host !== remote.address ? `${filled};received=${remote.address}` : filled, ...rest];
}

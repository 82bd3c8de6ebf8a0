import type { Clock } from '../base/clock.js';
import { type Random, randomToken } from '../base/random.js';
import { tagOf } from '../sip/fields.js';
import { createResponse, type ResponseDraft, type SipRequest, type SipResponse } from '../sip/message.js';
import { ServerTransaction, serverTransactionKey } from '../sip/server-transaction.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import type { Flow } from './flow.js';
import type { EndpointLimits } from './limits.js';
import type { Hop } from './sip-port.js';

export interface IncomingRequest {
  readonly request: SipRequest;
  readonly flow: Flow;
  readonly hop: Hop;
  /** The tag that the responses add to To. */
  readonly toTag: string;
  /** On the flow that the request came by, unless another is given. */
  respond(response: ResponseDraft, via?: Flow): void;
  onCancel(listener: (cancel: SipRequest) => void): void;
  onAck(listener: (ack: SipRequest | undefined) => void): void;
}

export interface IncomingOptions {
  clock: Clock;
  random: Random;
  timers: SipTimers;
  limits: EndpointLimits;
  onRequest(incoming: IncomingRequest): void;
  send(response: SipResponse, hop: Hop, flow: Flow): void;
}

/** The ACK of a 2xx has a branch of its own, so it is found by its dialog (RFC 3261 13.2.2.4). */
function ackKey({ callId, cseq, headers }: SipRequest, toTag: string | undefined): string {
  return `${callId} ${cseq.sequence} ${tagOf(headers, 'From')} ${toTag}`;
}

/** Requests in a dialog may pass a limit by this factor, so that a flood of new ones cannot keep a BYE out. */
const DIALOG_ALLOWANCE = 1.25;

function sizeOf({ uri, headers, body }: SipRequest): number {
  return [...headers].reduce((sum, [name, value]) => sum + name.length + value.length, uri.length + body.length);
}

/** The server transactions of one endpoint. */
export class IncomingRequests {
  private readonly byBranch = new Map<string, { transaction: ServerTransaction; toTag: string }>();
  private readonly awaitingAck = new Map<string, ServerTransaction>();
  private heldBytes = 0;

  constructor(private readonly options: IncomingOptions) {}

  receive(request: SipRequest, hop: Hop, flow: Flow): void {
    const { method, headers } = request;
    const known = this.byBranch.get(serverTransactionKey(request, method === 'ACK' ? 'INVITE' : method))?.transaction;
    if (known) known.receive(request);
    else if (method === 'ACK') this.awaitingAck.get(ackKey(request, tagOf(headers, 'To')))?.receive(request);
    else if (this.hasRoomFor(request)) this.begin(request, hop, flow);
    else this.turnAway(request, hop, flow);
  }

  endAll(): void {
    for (const { transaction } of [...this.byBranch.values()]) transaction.end();
  }

  private hasRoomFor(request: SipRequest): boolean {
    const { transactions, requestBytes } = this.options.limits;
    const load = Math.max(this.byBranch.size / transactions, this.heldBytes / requestBytes);
    if (load < 1) return true;
    return load < DIALOG_ALLOWANCE && (request.method === 'CANCEL' || tagOf(request.headers, 'To') !== undefined);
  }

  /** Without keeping any state (RFC 3261 8.2.7, 21.5.4). By the time named, the answered transactions have ended. */
  private turnAway(request: SipRequest, hop: Hop, flow: Flow): void {
    const { timers, random, send } = this.options;
    const draft: ResponseDraft = {
      status: 503,
      reason: 'Too Many Transactions',
      headers: [['Retry-After', String(Math.ceil(transactionTimeout(timers) / 1000))]],
      toTag: randomToken(random, 6),
    };
    send(createResponse(request, draft, stampedVias(request, hop, flow)), wayBack(request, hop, flow, true), flow);
  }

  private begin(request: SipRequest, hop: Hop, flow: Flow): void {
    const { clock, timers, random, send, onRequest } = this.options;
    const key = serverTransactionKey(request, request.method);
    const isInvite = request.method === 'INVITE';
    const cancelled =
      request.method === 'CANCEL' ? this.byBranch.get(serverTransactionKey(request, 'INVITE')) : undefined;
    const toTag = tagOf(request.headers, 'To') ?? cancelled?.toTag ?? randomToken(random, 6);
    const size = sizeOf(request);
    let back = flow;
    let acceptedAs = '';
    // A call may ring for longer than the SAs that its INVITE came by, so it does not hold them.
    const untrack = isInvite ? undefined : flow.track(() => transaction.end());
    const transaction = new ServerTransaction(clock, timers, {
      isInvite,
      reliable: hop.transport !== 'udp',
      send: (response) => {
        const via = isInvite ? back.latest : back;
        send(response, wayBack(request, hop, via, via === flow), via);
      },
      onEnd: () => {
        this.byBranch.delete(key);
        this.heldBytes -= size;
        this.awaitingAck.delete(acceptedAs);
        untrack?.();
      },
    });
    this.byBranch.set(key, { transaction, toTag });
    this.heldBytes += size;
    const respond = (draft: ResponseDraft, via = back): void => {
      back = via;
      const tag = draft.status === 100 ? undefined : (draft.toTag ?? toTag);
      if (isInvite && draft.status >= 200 && draft.status < 300 && this.byBranch.has(key) && !transaction.isAnswered) {
        acceptedAs = ackKey(request, tagOf(request.headers, 'To') ?? tag);
        this.awaitingAck.set(acceptedAs, transaction);
      }
      transaction.respond(
        createResponse(request, { ...draft, toTag: tag }, stampedVias(request, hop, flow, draft.keep)),
      );
    };

    if (request.cseq.method !== request.method) respond({ status: 400, reason: 'CSeq Does Not Match The Method' });
    else if (request.method === 'CANCEL') {
      // RFC 3261 9.2
      respond({ status: cancelled ? 200 : 481 });
      if (cancelled && !cancelled.transaction.isAnswered) cancelled.transaction.onCancel?.(request);
    } else {
      onRequest({
        request,
        flow,
        hop,
        toTag,
        respond,
        onCancel: (listener) => Object.assign(transaction, { onCancel: listener }),
        onAck: (listener) => Object.assign(transaction, { onAck: listener }),
      });
    }
  }
}

/** Inside ESP, datagrams leave from the client port (TS 33.203 7.1). In clear they go as the Via says (RFC 3581 4). */
function wayBack({ via }: SipRequest, arrival: Hop, flow: Flow, isArrivalFlow: boolean): Hop {
  const { transport } = arrival;
  if (transport !== 'udp') return isArrivalFlow ? arrival : { ...flow.server, transport };
  if (flow.protected || !isArrivalFlow) return { ...flow.client, transport };
  return via.parameters.has('rport') ? arrival : { ...arrival, remote: { ...arrival.remote, port: via.port || 5060 } };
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

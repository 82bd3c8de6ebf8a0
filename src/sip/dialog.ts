import { tagOf, urisIn } from './fields.js';
import { type Header, headerLines } from './headers.js';
import type { RequestDraft, SipMessage, SipRequest } from './message.js';

export interface DialogStart {
  callId: string;
  localUri: string;
  localTag: string;
  remoteUri: string;
  /** The Route of the first request, until the peer's Record-Route replaces it. */
  route: readonly string[];
}

/** One side of a dialog (RFC 3261 12). Routing is loose, as it always is in IMS. */
export class Dialog {
  private remoteTag?: string;
  private remoteTarget: string;
  private route: readonly string[];
  private localSequence = 0;
  private remoteSequence = -1;

  constructor(private readonly start: DialogStart) {
    this.remoteTarget = start.remoteUri;
    this.route = start.route;
  }

  get isEstablished(): boolean {
    return this.remoteTag !== undefined;
  }

  /** Learns from a request or a 2xx: the first sets the peer's tag and the route, and each the target. */
  learnFrom(message: SipMessage): void {
    if (!this.isEstablished) {
      const recorded = message.headers.list('Record-Route');
      this.remoteTag = tagOf(message.headers, message.method ? 'From' : 'To') ?? '';
      this.route = message.method ? recorded : recorded.reverse();
    }
    this.remoteTarget = urisIn(message.headers, 'Contact')[0] ?? this.remoteTarget;
  }

  owns(request: SipRequest): boolean {
    if (request.callId !== this.start.callId || tagOf(request.headers, 'To') !== this.start.localTag) return false;
    return !this.isEstablished || (tagOf(request.headers, 'From') ?? '') === this.remoteTag;
  }

  /** False for a request that a later one has overtaken, which gets a 500 (12.2.2). */
  acceptSequence(request: SipRequest): boolean {
    if (request.cseq.sequence < this.remoteSequence) return false;
    this.remoteSequence = request.cseq.sequence;
    return true;
  }

  request(method: string, headers: readonly Header[], body?: Buffer): RequestDraft {
    const { callId, localUri, localTag, remoteUri } = this.start;
    return {
      method,
      uri: this.remoteTarget,
      headers: [
        ...headerLines('Route', this.route),
        ['From', `<${localUri}>;tag=${localTag}`],
        ['To', `<${remoteUri}>${this.remoteTag ? `;tag=${this.remoteTag}` : ''}`],
        ['Call-ID', callId],
        ['CSeq', `${++this.localSequence} ${method}`],
        ...headers,
      ],
      body,
    };
  }
}

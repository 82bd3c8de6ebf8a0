import { detachText } from '../base/detach.js';
import { tagOf, urisIn } from './fields.js';
import { type Header, headerLines } from './headers.js';
import type { RequestDraft, SipMessage, SipRequest } from './message.js';

export interface DialogStart {
  callId: string;
  /** From and To as they are written, without tags. */
  local: string;
  remote: string;
  localTag: string;
  /** The Request-URI and Route of the first request, until the peer's Contact and Record-Route replace them. */
  target: string;
  route: readonly string[];
  /** For requests until the dialog is established, such as P-Preferred-Identity. */
  openingHeaders?: readonly Header[];
}

function withoutTag(header = ''): string {
  // What looks like a tag inside the brackets or the display name is not one.
  const parameters = Math.max(header.lastIndexOf('>'), header.lastIndexOf('"')) + 1;
  return header.slice(0, parameters) + header.slice(parameters).replace(/;\s*tag\s*=[^;]*/i, '');
}

/** One side of a dialog (RFC 3261 12). Routing is loose, as it always is in IMS. */
export class Dialog {
  remoteTag?: string;
  private target: string;
  private route: readonly string[];
  private localSequence = 0;
  private remoteSequence = -1;

  constructor(private readonly start: DialogStart) {
    this.target = start.target;
    this.route = start.route;
  }

  /** The side that answers this request with this tag. */
  static answering(request: SipRequest, localTag: string): Dialog {
    const { headers, callId } = request;
    const [local = '', remote = ''] = ['To', 'From'].map((name) => withoutTag(headers.get(name)));
    const dialog = new Dialog({ callId, local, remote, localTag, target: urisIn(headers, 'From')[0] ?? '', route: [] });
    dialog.learnFrom(request);
    dialog.acceptSequence(request);
    return dialog;
  }

  get callId(): string {
    return this.start.callId;
  }

  get localTag(): string {
    return this.start.localTag;
  }

  get remoteTarget(): string {
    return this.target;
  }

  get isEstablished(): boolean {
    return this.remoteTag !== undefined;
  }

  /** The dialog that one answer to the first request makes. This one stays as it is, for the other forks. */
  fork(response: SipMessage): Dialog {
    const dialog = new Dialog(this.start);
    dialog.localSequence = this.localSequence;
    dialog.learnFrom(response);
    return dialog;
  }

  /** Learns from a request or a response: the first sets the peer's tag and the route, and each the target. */
  learnFrom(message: SipMessage, { setsRoute } = { setsRoute: !this.isEstablished }): void {
    if (setsRoute) {
      const recorded = message.headers.list('Record-Route').map(detachText);
      this.remoteTag = detachText(tagOf(message.headers, message.method ? 'From' : 'To') ?? '');
      this.route = message.method ? recorded : recorded.reverse();
    }
    const [contact = ''] = urisIn(message.headers, 'Contact');
    if (/^\S+$/.test(contact)) this.target = detachText(contact);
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

  /** Only an ACK is given its `sequence`. */
  request(
    method: string,
    headers: readonly Header[] = [],
    body?: Buffer,
    sequence = ++this.localSequence,
  ): RequestDraft {
    const { callId, local, localTag, remote, openingHeaders = [] } = this.start;
    return {
      method,
      uri: this.target,
      headers: [
        ...headerLines('Route', this.route),
        ['From', `${local};tag=${localTag}`],
        ['To', `${remote}${this.remoteTag ? `;tag=${this.remoteTag}` : ''}`],
        ['Call-ID', callId],
        ['CSeq', `${sequence} ${method}`],
        ...(this.isEstablished ? [] : openingHeaders),
        ...headers,
      ],
      body,
    };
  }
}

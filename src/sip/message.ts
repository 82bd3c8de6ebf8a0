import { ImsError } from '../base/errors.js';
import { type CSeq, parseCSeq, parseVia, tagOf, type Via } from './fields.js';
import { type Header, headerLines, SipHeaders, sameHeader } from './headers.js';
import { isToken, malformed } from './syntax.js';

interface MessageParts {
  readonly headers: SipHeaders;
  readonly callId: string;
  readonly cseq: CSeq;
  /** The topmost Via. */
  readonly via: Via;
  readonly body: Buffer;
}

export interface SipRequest extends MessageParts {
  readonly method: string;
  readonly uri: string;
  readonly status?: undefined;
}

export interface SipResponse extends MessageParts {
  readonly status: number;
  readonly reason: string;
  readonly method?: undefined;
}

export type SipMessage = SipRequest | SipResponse;

/** A request before the transport has added its Via. */
export interface RequestDraft {
  method: string;
  uri: string;
  headers: readonly Header[];
  body?: Buffer;
}

/** What a response says beyond the headers that it copies from the request. */
export interface ResponseDraft {
  status: number;
  reason?: string;
  headers?: readonly Header[];
  body?: Buffer;
  /** Used if the request's To has no tag. */
  toTag?: string;
  /** Seconds between keep-alives, for a request that offers them (RFC 6223). */
  keep?: number;
}

export const NO_BODY = Buffer.alloc(0);

const REASON_PHRASES: Record<number, string> = {
  100: 'Trying',
  180: 'Ringing',
  183: 'Session Progress',
  200: 'OK',
  202: 'Accepted',
  305: 'Use Proxy',
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  407: 'Proxy Authentication Required',
  408: 'Request Timeout',
  415: 'Unsupported Media Type',
  416: 'Unsupported URI Scheme',
  420: 'Bad Extension',
  421: 'Extension Required',
  422: 'Session Interval Too Small',
  423: 'Interval Too Brief',
  439: 'First Hop Lacks Outbound Support',
  469: 'Bad Info Package',
  480: 'Temporarily Unavailable',
  481: 'Call/Transaction Does Not Exist',
  482: 'Loop Detected',
  486: 'Busy Here',
  487: 'Request Terminated',
  488: 'Not Acceptable Here',
  489: 'Bad Event',
  491: 'Request Pending',
  494: 'Security Agreement Required',
  500: 'Server Internal Error',
  501: 'Not Implemented',
  503: 'Service Unavailable',
  504: 'Server Time-out',
  580: 'Precondition Failure',
  600: 'Busy Everywhere',
  603: 'Decline',
};

export function reasonPhrase(status: number): string {
  return REASON_PHRASES[status] ?? 'Unspecified';
}

function required(headers: SipHeaders, name: string): string {
  const value = headers.get(name);
  if (!value) throw malformed(`it has no ${name} header`);
  return value;
}

/** Reads what every message must have (RFC 3261 8.1.1). */
function essentialsOf(headers: SipHeaders): Pick<MessageParts, 'via' | 'callId' | 'cseq'> {
  required(headers, 'From');
  required(headers, 'To');
  const via = parseVia(required(headers, 'Via'));
  return { via, callId: required(headers, 'Call-ID'), cseq: parseCSeq(required(headers, 'CSeq')) };
}

export function requestOf(method: string, uri: string, headers: SipHeaders, body: Buffer): SipRequest {
  const { via, callId, cseq } = essentialsOf(headers);
  return { method, uri, headers, body, via, callId, cseq };
}

export function responseOf(status: number, reason: string, headers: SipHeaders, body: Buffer): SipResponse {
  const { via, callId, cseq } = essentialsOf(headers);
  return { status, reason, headers, body, via, callId, cseq };
}

export function createRequest({ method, uri, headers, body = NO_BODY }: RequestDraft, via: string): SipRequest {
  return requestOf(method, uri, new SipHeaders([['Via', via], ['Max-Forwards', '70'], ...headers]), body);
}

/** RFC 3261 8.2.6. `vias` are the request's, with what the transport learnt added to the first. */
export function createResponse(request: SipRequest, draft: ResponseDraft, vias: readonly string[]): SipResponse {
  const copy = (name: string): Header[] => headerLines(name, request.headers.get(name));
  const needsTag = draft.toTag !== undefined && tagOf(request.headers, 'To') === undefined;
  const headers = new SipHeaders([
    ...headerLines('Via', vias),
    ...copy('From'),
    ['To', `${request.headers.get('To')}${needsTag ? `;tag=${draft.toTag}` : ''}`],
    ...copy('Call-ID'),
    ...copy('CSeq'),
    // 12.1.1: the response that makes a dialog carries its route. A NOTIFY makes one though it has a tag.
    ...((needsTag || request.method === 'NOTIFY') && draft.status < 300
      ? headerLines('Record-Route', request.headers.all('Record-Route'))
      : []),
    ...(draft.headers ?? []),
  ]);
  const reason = draft.reason ?? reasonPhrase(draft.status);
  return responseOf(draft.status, reason, headers, draft.body ?? NO_BODY);
}

export function startLine(message: SipMessage): string {
  return message.method === undefined
    ? `SIP/2.0 ${message.status} ${message.reason}`
    : `${message.method} ${message.uri} SIP/2.0`;
}

/** The bytes on the wire, with a true Content-Length. No text can add a line: that is an error. */
export function serializeMessage(message: SipMessage): Buffer {
  const lines = [startLine(message)];
  for (const [name, value] of message.headers) {
    if (!isToken(name)) throw new ImsError('invalid-option', `${JSON.stringify(name)} is not a header name`);
    if (typeof value !== 'string') throw new ImsError('invalid-option', `The value of ${name} is not text`);
    if (!sameHeader(name, 'Content-Length')) lines.push(`${name}: ${value}`);
  }
  lines.push(`Content-Length: ${message.body.length}`, '', '');
  const head = lines.join('\r\n');
  // Counting in the whole is much quicker than searching each line.
  if (countOf('\r', head) + countOf('\n', head) > 2 * (lines.length - 1)) throw lineBreakError(message);
  const bytes = Buffer.from(head);
  return message.body.length > 0 ? Buffer.concat([bytes, message.body]) : bytes;
}

function countOf(character: string, text: string): number {
  let count = 0;
  for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) count++;
  return count;
}

function lineBreakError({ headers }: SipMessage): ImsError {
  const [what = 'The start line'] = [...headers].find(([, value]) => /[\r\n]/.test(value)) ?? [];
  return new ImsError('invalid-option', `${what} must not contain a line break`);
}

import { SipHeaders } from './headers.js';
import { messageParts, type SipMessage } from './message.js';
import { isToken, malformed } from './syntax.js';

const CR = 13;
const LF = 10;

export const MAX_MESSAGE_SIZE = 256 * 1024;
const MAX_HEADER_LINES = 512;

export interface Head {
  startLine: string;
  headers: SipHeaders;
  contentLength?: number;
}

/** Keep-alives put empty lines between messages (RFC 3261 7.5). */
export function skipEmptyLines(bytes: Buffer, from: number): number {
  let at = from;
  while (bytes[at] === CR || bytes[at] === LF) at++;
  return at;
}

/** Where the body starts, or -1. A bare LF is accepted as a line end. */
export function findBody(bytes: Buffer, from: number): number {
  for (let at = bytes.indexOf(LF, from); at >= 0; at = bytes.indexOf(LF, at + 1)) {
    if (bytes[at + 1] === LF) return at + 2;
    if (bytes[at + 1] === CR && bytes[at + 2] === LF) return at + 3;
  }
  return -1;
}

export function parseHead(bytes: Buffer): Head {
  const [startLine = '', ...lines] = bytes.toString('utf8').split(/\r?\n/, MAX_HEADER_LINES + 2);
  if (lines[MAX_HEADER_LINES]) throw malformed(`it has more than ${MAX_HEADER_LINES} header lines`);
  const fields: [string, string][] = [];
  for (const [index, line] of lines.entries()) {
    if (line === '') break;
    if (line.includes('\r')) throw malformed(`line ${index + 2} holds a bare carriage return`);
    const previous = fields.at(-1);
    if (previous && (line[0] === ' ' || line[0] === '\t')) {
      const more = line.trim();
      previous[1] += previous[1] && more ? ` ${more}` : more;
      continue;
    }
    const colon = line.indexOf(':');
    const name = line.slice(0, colon).trimEnd();
    if (colon < 0 || !isToken(name)) throw malformed(`line ${index + 2} is not a header`);
    fields.push([name, line.slice(colon + 1).trim()]);
  }
  const headers = new SipHeaders(fields);
  return { startLine, headers, contentLength: contentLengthOf(headers) };
}

function contentLengthOf(headers: SipHeaders): number | undefined {
  const values = headers.all('Content-Length');
  if (values.length === 0) return undefined;
  const length = Number(values[0]);
  if (values.some((value) => !/^\d+$/.test(value) || Number(value) !== length)) {
    throw malformed('Content-Length is not one whole number');
  }
  if (length > MAX_MESSAGE_SIZE) throw malformed(`the body is larger than ${MAX_MESSAGE_SIZE} bytes`);
  return length;
}

export function assembleMessage({ startLine, headers }: Head, body: Buffer): SipMessage {
  const response = /^SIP\/2\.0 ([1-6]\d\d)(?: ([^\r]*))?$/i.exec(startLine);
  if (response) return { status: Number(response[1]), reason: response[2] ?? '', ...messageParts(headers, body) };
  const [, method = '', uri] = /^(\S+) ([a-z][\w+.-]*:\S+) SIP\/2\.0$/i.exec(startLine) ?? [];
  if (!uri || !isToken(method)) throw malformed('the first line is neither a request nor a status line');
  return { method, uri, ...messageParts(headers, body) };
}

/**
 * Parses one datagram. Bytes beyond Content-Length are discarded (RFC 3261 18.3).
 * The body shares memory with the input.
 * @throws ImsError with the code `malformed-message`.
 */
export function parseMessage(datagram: Uint8Array): SipMessage {
  if (!(datagram instanceof Uint8Array)) throw new TypeError('parseMessage takes bytes: a Buffer or a Uint8Array');
  if (datagram.length > MAX_MESSAGE_SIZE) throw malformed(`it is larger than ${MAX_MESSAGE_SIZE} bytes`);
  const bytes = Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length);
  const start = skipEmptyLines(bytes, 0);
  const bodyStart = findBody(bytes, start);
  if (bodyStart < 0) throw malformed('no empty line ends the headers');
  const head = parseHead(bytes.subarray(start, bodyStart));
  const bodyEnd = head.contentLength === undefined ? bytes.length : bodyStart + head.contentLength;
  if (bodyEnd > bytes.length) throw malformed('the body is shorter than Content-Length says');
  return assembleMessage(head, bytes.subarray(bodyStart, bodyEnd));
}

import { SipHeaders } from './headers.js';
import { NO_BODY, requestOf, responseOf, type SipMessage } from './message.js';
import { blanksEnd, isToken, malformed, parseDigits, tokenEnd, trimmed } from './syntax.js';

const CR = 13;
const LF = 10;
const COLON = 58;

export const MAX_MESSAGE_SIZE = 256 * 1024;
const MAX_HEADER_LINES = 512;

export interface Head {
  startLine: string;
  headers: SipHeaders;
  contentLength?: number;
  /** In characters, with the empty line. */
  length: number;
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

/** Reads up to the first empty line. */
export function parseHead(text: string): Head {
  let startLine: string | undefined;
  const fields: [string, string][] = [];
  for (let start = 0, number = 1; ; number++) {
    const feed = text.indexOf('\n', start);
    if (feed < 0) throw malformed('no empty line ends the headers');
    const end = text.charCodeAt(feed - 1) === CR ? feed - 1 : feed;
    if (startLine === undefined) startLine = text.slice(start, end);
    else if (start < end) addField(fields, text, start, end, number);
    else {
      const headers = new SipHeaders(fields);
      return { startLine, headers, contentLength: contentLengthOf(headers), length: feed + 1 };
    }
    start = feed + 1;
  }
}

function addField(fields: [string, string][], text: string, start: number, end: number, number: number): void {
  if (number > MAX_HEADER_LINES + 1) throw malformed(`it has more than ${MAX_HEADER_LINES} header lines`);
  const nameEnd = tokenEnd(text, start);
  const colon = blanksEnd(text, nameEnd);
  const isField = nameEnd > start && text.charCodeAt(colon) === COLON;
  const value = trimmed(text, isField ? colon + 1 : start, end);
  if (value.includes('\r')) throw malformed(`line ${number} holds a bare carriage return`);
  if (isField) {
    fields.push([text.slice(start, nameEnd), value]);
    return;
  }
  const folded = nameEnd === start && colon > start && fields.at(-1);
  if (!folded) throw malformed(`line ${number} is not a header`);
  folded[1] += folded[1] && value ? ` ${value}` : value;
}

function contentLengthOf(headers: SipHeaders): number | undefined {
  let length: number | undefined;
  for (const value of headers.all('Content-Length')) {
    length ??= parseDigits(value);
    if (parseDigits(value) !== length) throw malformed('Content-Length is not one whole number');
    if (length > MAX_MESSAGE_SIZE) throw malformed(`the body is larger than ${MAX_MESSAGE_SIZE} bytes`);
  }
  return length;
}

export function assembleMessage({ startLine, headers }: Head, body: Buffer): SipMessage {
  if (/^SIP\/2\.0 [1-6]\d\d(?: [^\r]*)?$/i.test(startLine)) {
    return responseOf(parseDigits(startLine.slice(8, 11)), startLine.slice(12), headers, body);
  }
  const [, method = '', uri] = /^(\S+) ([a-z][\w+.-]*:\S+) SIP\/2\.0$/i.exec(startLine) ?? [];
  if (!uri || !isToken(method)) throw malformed('the first line is neither a request nor a status line');
  return requestOf(method, uri, headers, body);
}

/**
 * Parses one datagram. Bytes beyond Content-Length are discarded (RFC 3261 18.3).
 * The body shares memory with the input.
 * @throws ImsError with the code `malformed-message`.
 */
export function parseMessage(datagram: Uint8Array): SipMessage {
  if (!(datagram instanceof Uint8Array)) throw new TypeError('parseMessage takes bytes: a Buffer or a Uint8Array');
  if (datagram.length > MAX_MESSAGE_SIZE) throw malformed(`it is larger than ${MAX_MESSAGE_SIZE} bytes`);
  const bytes = Buffer.isBuffer(datagram)
    ? datagram
    : Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length);
  const start = skipEmptyLines(bytes, 0);
  const text = bytes.toString('utf8', start);
  const head = parseHead(text);
  // Where each byte is a character, the two count alike.
  const bodyStart = start + text.length === bytes.length ? start + head.length : findBody(bytes, start);
  const bodyEnd = head.contentLength === undefined ? bytes.length : bodyStart + head.contentLength;
  if (bodyEnd > bytes.length) throw malformed('the body is shorter than Content-Length says');
  return assembleMessage(head, bodyStart < bodyEnd ? bytes.subarray(bodyStart, bodyEnd) : NO_BODY);
}

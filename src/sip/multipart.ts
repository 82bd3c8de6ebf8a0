// Bodies with several parts (RFC 2046 5.1, RFC 5621), as bytes.
import { contentTypeOf } from './fields.js';
import { type Header, SipHeaders } from './headers.js';
import { parseParameterized } from './parameters.js';

export interface BodyPart {
  headers: SipHeaders;
  body: Buffer;
}

function partOf(bytes: Buffer): BodyPart {
  const gap = /(^|\r?\n)\r?\n/.exec(bytes.toString('latin1'));
  const lines = bytes
    .toString('utf8', 0, gap?.index)
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/);
  const headers = lines.flatMap((line): Header[] => {
    const colon = line.indexOf(':');
    return colon < 0 ? [] : [[line.slice(0, colon).trim(), line.slice(colon + 1).trim()]];
  });
  return { headers: new SipHeaders(headers), body: bytes.subarray(gap ? gap.index + gap[0].length : bytes.length) };
}

function partsOf(whole: BodyPart): BodyPart[] {
  const { value, parameters } = parseParameterized(whole.headers.get('Content-Type') ?? '');
  const boundary = parameters.get('boundary');
  if (!value.startsWith('multipart/') || !boundary) return [whole];
  const pieces = `\r\n${whole.body.toString('latin1')}`.split(`\n--${boundary}`).slice(1);
  return pieces
    .filter((piece) => !piece.startsWith('--'))
    .map((piece) => partOf(Buffer.from(piece.replace(/^[ \t]*\r?\n|\r$/g, ''), 'latin1')));
}

/** The body of this media type, whether it is the whole or one part. */
export function bodyOfType(message: BodyPart, type: string): Buffer | undefined {
  return partsOf(message).find(({ headers }) => contentTypeOf(headers) === type)?.body;
}

/** `boundary` must be random, so that no part holds it. */
export function multipart(
  boundary: string,
  parts: readonly { headers: readonly Header[]; body: Buffer }[],
): { type: Header; body: Buffer } {
  const pieces = parts.flatMap(({ headers, body }) => [
    Buffer.from(`--${boundary}\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`),
    body,
    Buffer.from('\r\n'),
  ]);
  return {
    type: ['Content-Type', `multipart/mixed;boundary=${boundary}`],
    body: Buffer.concat([...pieces, Buffer.from(`--${boundary}--\r\n`)]),
  };
}

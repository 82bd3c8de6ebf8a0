import { refuse } from '../client/checks.js';
import { contentTypeOf } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { SipMessage } from '../sip/message.js';
import { hasControlCharacter, parseParameterized } from '../sip/syntax.js';

/** A body of any type. Text goes as UTF-8. */
export interface Content {
  contentType: string;
  body: Uint8Array | string;
}

export interface ReceivedContent {
  /** In lower case, without parameters. */
  contentType: string;
  body: Uint8Array;
  /** For a text type in a known charset. */
  text?: string;
}

export function contentParts(content: Content): { type: Header; body: Buffer } {
  const { contentType, body } = content ?? {};
  if (
    typeof contentType !== 'string' ||
    !/^[\w.+-]+\/[\w.+-]+\s*(;|$)/.test(contentType) ||
    hasControlCharacter(contentType)
  ) {
    refuse('contentType must be a media type, such as application/json');
  }
  if (typeof body !== 'string' && !(body instanceof Uint8Array)) refuse('body must be text or bytes');
  return { type: ['Content-Type', contentType], body: Buffer.from(body) };
}

export function contentOf({ headers, body }: SipMessage): ReceivedContent {
  const contentType = contentTypeOf(headers);
  if (!contentType.startsWith('text/')) return { contentType, body };
  // RFC 3261 7.4.1
  const charset = parseParameterized(headers.get('Content-Type') ?? '').parameters.get('charset') || 'utf-8';
  // TextDecoder takes plain UTF-16 for little-endian whatever its mark says. RFC 2781 4.3 has it big-endian without one.
  const label = /^utf-16$/i.test(charset) && body[0] !== 0xff ? 'utf-16be' : charset;
  try {
    return { contentType, body, text: new TextDecoder(label).decode(body) };
  } catch {
    return { contentType, body };
  }
}

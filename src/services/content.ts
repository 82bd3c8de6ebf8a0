import { refuse } from '../client/checks.js';
import { contentTypeOf } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { SipMessage } from '../sip/message.js';
import { parseParameterized } from '../sip/parameters.js';
import { hasControlCharacter } from '../sip/syntax.js';

/** A body of any type. Text goes as UTF-8. */
export interface Content {
  contentType: string;
  body: Uint8Array | string;
}

export interface ReceivedContent {
  /** In lower case, without parameters. */
  contentType: string;
  body: Uint8Array;
  /** For a text type whose bytes are valid in a known charset. */
  text?: string;
}

const BYTE_ORDER_MARKS: Record<string, string> = { feff: 'utf-16be', fffe: 'utf-16le' };

function charsetOf(contentType: string): string {
  return parseParameterized(contentType).parameters.get('charset')?.toLowerCase() || 'utf-8';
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
  if (typeof body === 'string' && charsetOf(contentType) !== 'utf-8') {
    refuse(`Text goes as UTF-8: for ${charsetOf(contentType)}, give the body as bytes`);
  }
  return { type: ['Content-Type', contentType], body: Buffer.from(body) };
}

export function contentOf({ headers, body }: SipMessage): ReceivedContent {
  const contentType = contentTypeOf(headers);
  if (!contentType.startsWith('text/')) return { contentType, body };
  // RFC 3261 7.4.1. A byte-order mark says more than a label does, and UTF-16 without one is big-endian (RFC 2781 4.3).
  const charset = charsetOf(headers.get('Content-Type') ?? '').replace(/^utf-16$/, 'utf-16be');
  const marked = charset.startsWith('utf-') ? BYTE_ORDER_MARKS[body.toString('hex', 0, 2)] : undefined;
  try {
    return { contentType, body, text: new TextDecoder(marked ?? charset, { fatal: true }).decode(body) };
  } catch {
    return { contentType, body };
  }
}

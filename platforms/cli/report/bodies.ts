// What a message's body says to a person.
import { isUtf8 } from 'node:buffer';
import type { TracedMessage } from '../../../src/index.js';
import { contentOf } from '../../../src/services/content.js';
import { SMS_TYPE } from '../../../src/services/media-types.js';
import { describeCause, readRp } from '../../../src/services/sms/pdu/rp.js';
import { readIncoming, readSubmit } from '../../../src/services/sms/pdu/tpdu.js';
import { join, type UserData } from '../../../src/services/sms/pdu/user-data.js';
import { bodyOfType } from '../../../src/sip/multipart.js';
import { parsed } from '../../../src/trace/timeline.js';

const MOST_BYTES_SHOWN = 16_384;
const LONGEST_CAPTION = 300;

function describePart(party: string, data: UserData): string {
  const content = join([data]);
  const part = data.concatenation ? `, part ${data.concatenation.index} of ${data.concatenation.total}` : '';
  return `SMS ${party}${part}: ${'text' in content ? content.text : `${content.data.length} bytes of data`}`;
}

function describeSms(body: Buffer, isFromUe: boolean): string {
  const message = readRp(body, isFromUe ? 'ue' : 'network');
  if (message.type === 'ack') return 'SMS acknowledged';
  if (message.type === 'error') return `SMS refused: ${describeCause(message.cause)}`;
  if (message.type === 'memory-available') return 'There is room for SMS again';
  if (isFromUe) {
    const { to, data } = readSubmit(message.tpdu);
    return describePart(`to ${to}`, data);
  }
  const incoming = readIncoming(message.tpdu);
  if (incoming.kind === 'report') return `Status ${incoming.status} of the SMS to ${incoming.to}`;
  return describePart(`from ${incoming.from}`, incoming.data);
}

/** For under a rung: the text of an SMS or a message, or why a request was refused. */
export function captionOf(traced: TracedMessage): string | undefined {
  const message = parsed(traced);
  if (message?.method !== 'MESSAGE') return message?.headers.get('Warning') ?? message?.headers.get('Reason');
  try {
    const sms = bodyOfType(message, SMS_TYPE);
    if (sms) return describeSms(sms, traced.direction === 'sent');
    const { text } = contentOf(message);
    return text && text.length > LONGEST_CAPTION ? `${text.slice(0, LONGEST_CAPTION)}…` : text;
  } catch {
    return 'A body that cannot be decoded';
  }
}

/** As text if it is any, else in hex. */
export function bodyText(body: Uint8Array): string {
  const bytes = Buffer.from(body);
  const shown = bytes.subarray(0, MOST_BYTES_SHOWN);
  const isText = isUtf8(bytes) && !/[^\P{Cc}\t\r\n]/u.test(bytes.toString());
  const text = isText
    ? shown.toString()
    : shown
        .toString('hex')
        .replace(/../g, '$& ')
        .replace(/(.{47}) /g, '$1\n');
  return bytes.length > shown.length ? `${text}\n… and ${bytes.length - shown.length} more bytes` : text;
}

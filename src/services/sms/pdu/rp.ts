// The relay layer (TS 24.011 7.3), which is the body of the SIP MESSAGE.
import { readRpAddress, writeRpAddress } from './fields.js';
import { malformedSms, Reader, withLength } from './reader.js';

export type RpMessage = { reference: number } & (
  | { type: 'data'; smsc?: string; tpdu: Buffer }
  | { type: 'ack'; tpdu?: Buffer }
  | { type: 'error'; cause: number; tpdu?: Buffer }
  | { type: 'memory-available' }
);

export type RpSender = 'ue' | 'network';

const TYPES = ['data', 'ack', 'error', 'memory-available'] as const;
const USER_DATA_TAG = 0x41;

/** Table 8.4 */
export const RP_CAUSES = { memoryExceeded: 22, protocolError: 111 };
const CAUSE_TEXTS: Record<number, string> = {
  1: 'unassigned number',
  8: 'barred by the operator',
  10: 'call barred',
  21: 'transfer rejected',
  27: 'destination out of order',
  28: 'unidentified subscriber',
  29: 'facility rejected',
  30: 'unknown subscriber',
  38: 'network out of order',
  41: 'temporary failure',
  42: 'congestion',
  47: 'resources unavailable',
  50: 'not subscribed to SMS',
  69: 'not implemented',
};

export function describeCause(cause: number): string {
  return CAUSE_TEXTS[cause] ? `cause ${cause}, ${CAUSE_TEXTS[cause]}` : `cause ${cause}`;
}

export function writeRp(message: RpMessage, sender: RpSender): Buffer {
  const start = Buffer.of(2 * TYPES.indexOf(message.type) + (sender === 'ue' ? 0 : 1), message.reference);
  if (message.type === 'memory-available') return start;
  if (message.type === 'data') {
    const ends = sender === 'ue' ? [undefined, message.smsc] : [message.smsc, undefined];
    return Buffer.concat([start, ...ends.map(writeRpAddress), withLength(message.tpdu)]);
  }
  const cause = message.type === 'error' ? [Buffer.of(1, message.cause)] : [];
  return Buffer.concat([
    start,
    ...cause,
    ...(message.tpdu ? [Buffer.of(USER_DATA_TAG), withLength(message.tpdu)] : []),
  ]);
}

/** The report that an RP-ACK or RP-ERROR may carry is not needed, and so not read. */
export function readRp(body: Buffer, sender: RpSender): RpMessage {
  const reader = new Reader(body);
  const [code, reference] = [reader.byte() & 7, reader.byte()];
  const type = TYPES[code >> 1];
  if (!type || (code & 1) !== (sender === 'ue' ? 0 : 1) || code === 7)
    throw malformedSms(`${code} is no RP type in this direction`);
  if (type === 'error') return { type, reference, cause: new Reader(reader.lengthPrefixed()).byte() & 0x7f };
  if (type !== 'data') return { type, reference };
  const [origin, destination] = [readRpAddress(reader), readRpAddress(reader)];
  return { type, reference, smsc: origin ?? destination, tpdu: reader.lengthPrefixed() };
}

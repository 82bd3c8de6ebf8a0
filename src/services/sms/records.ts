// The stored form of an inbox, and what the application sees of it. docs/stored-data.md has the format.
import { createHash } from 'node:crypto';
import { type Deliver, readIncoming, type StatusReport } from './pdu/tpdu.js';
import { join, type Ports } from './pdu/user-data.js';

export const FORMAT_VERSION = 1;

/** One message with the parts that have come, or one status report. */
export interface SmsRecord {
  version: number;
  id: string;
  /** Milliseconds since 1970, of the first part. No two records of an inbox have the same. */
  receivedAt: number;
  state: 'assembling' | 'new' | 'told' | 'removed';
  /** In hex. None once it is removed. */
  tpdus: string[];
  /** These outlast removal, so that a repeat is still known. */
  fingerprints: string[];
}

export interface ReceivedSms {
  /** The same in every run. */
  id: string;
  /** A number, or a name such as a bank's. */
  from: string;
  text?: string;
  /** Instead of `text`, for 8-bit data. */
  data?: Uint8Array;
  /** ISO 8601, by the SMS centre's clock and in its zone. */
  sentAt?: string;
  receivedAt: Date;
  /** 0 is a flash message. */
  class?: number;
  ports?: Ports;
  /** The numbers of the parts that never came. */
  missingParts?: number[];
}

export interface SmsReport {
  /** One of those that `send()` resolved with. */
  reference: number;
  to: string;
  outcome: 'delivered' | 'pending' | 'failed';
  /** TP-Status (TS 23.040 9.2.3.15). */
  status: number;
  settledAt?: string;
}

/** Of all but the first byte, whose "more to send" flag may differ in a repeat. */
export function fingerprintOf(tpdu: Buffer): string {
  return createHash('sha256').update(tpdu.subarray(1)).digest('hex').slice(0, 24);
}

export function pdusOf({ tpdus }: SmsRecord): (Deliver | StatusReport)[] {
  return tpdus.map((hex) => readIncoming(Buffer.from(hex, 'hex')));
}

export function partsOf(record: SmsRecord): Deliver[] {
  const place = ({ data }: Deliver): number => data.concatenation?.index ?? 0;
  return pdusOf(record)
    .filter((pdu) => pdu.kind === 'message')
    .sort((a, b) => place(a) - place(b));
}

/** Undefined if it is damaged. */
export function parseRecord(key: string, text: string): SmsRecord | 'newer' | undefined {
  try {
    const record = JSON.parse(text) as SmsRecord;
    if (record.version > FORMAT_VERSION) return 'newer';
    const isWhole = record.id === key && Number.isFinite(record.receivedAt) && Array.isArray(record.fingerprints);
    const hasState = ['assembling', 'new', 'told', 'removed'].includes(record.state);
    return isWhole && hasState && (pdusOf(record).length === 0) === (record.state === 'removed') ? record : undefined;
  } catch {
    return undefined;
  }
}

export function messageOf(record: SmsRecord): ReceivedSms | undefined {
  const parts = partsOf(record);
  const [first] = parts;
  if (!first) return undefined;
  const numbers = Array.from({ length: first.data.concatenation?.total ?? 0 }, (_, index) => index + 1);
  const missingParts = numbers.filter((number) => !parts.some(({ data }) => data.concatenation?.index === number));
  return {
    id: record.id,
    from: first.from,
    ...join(parts.map(({ data }) => data)),
    sentAt: first.sentAt,
    receivedAt: new Date(record.receivedAt),
    ...(first.class !== undefined && { class: first.class }),
    ...(first.data.ports && { ports: first.data.ports }),
    ...(missingParts.length > 0 && { missingParts }),
  };
}

export function reportOf(record: SmsRecord): SmsReport | undefined {
  const [pdu] = pdusOf(record);
  if (pdu?.kind !== 'report') return undefined;
  const { reference, to, status, settledAt } = pdu;
  return { reference, to, status, settledAt, outcome: outcomeOf(status) };
}

/** TS 23.040 9.2.3.15: the reserved values between these ranges count as "service rejected". */
function outcomeOf(status: number): SmsReport['outcome'] {
  const isIn = (first: number, last: number): boolean => status >= first && status <= last;
  if (isIn(0x00, 0x02) || isIn(0x10, 0x1f)) return 'delivered';
  return isIn(0x20, 0x25) || isIn(0x30, 0x3f) ? 'pending' : 'failed';
}

// The transfer layer (TS 23.040 9.2.2), in both directions because the lab is the other end.
import { readTime, readTpAddress, writeTime, writeTpAddress } from './fields.js';
import { malformedSms, Reader } from './reader.js';
import { CODING_SCHEMES, classOf, encodingOf, readUserData, type UserData, writeUserData } from './user-data.js';

const TYPE = { deliver: 0, submit: 1, statusReport: 2 };
const NO_MORE_MESSAGES = 0x04;
const STATUS_REPORT_REQUESTED = 0x20;
const HAS_HEADER = 0x40;
/** The bytes of TP-VP, by TP-VPF. */
const VALIDITY_SIZES = [0, 7, 1, 7];

export interface Submit {
  reference: number;
  to: string;
  wantsReport: boolean;
  data: UserData;
}

export interface Deliver {
  kind: 'message';
  from: string;
  protocol: number;
  class?: number;
  sentAt?: string;
  data: UserData;
}

export interface StatusReport {
  kind: 'report';
  reference: number;
  to: string;
  sentAt?: string;
  settledAt?: string;
  status: number;
}

export function writeSubmit({ reference, to, wantsReport, data }: Submit): Buffer {
  const { hasHeader, bytes } = writeUserData(data);
  const flags = TYPE.submit | (wantsReport ? STATUS_REPORT_REQUESTED : 0) | (hasHeader ? HAS_HEADER : 0);
  return Buffer.concat([
    Buffer.of(flags, reference),
    writeTpAddress(to),
    Buffer.of(0, CODING_SCHEMES[data.encoding]),
    bytes,
  ]);
}

export function readSubmit(tpdu: Buffer): Submit {
  const reader = new Reader(tpdu);
  const [flags, reference, to] = [reader.byte(), reader.byte(), readTpAddress(reader)];
  if ((flags & 3) !== TYPE.submit) throw malformedSms('it is not an SMS-SUBMIT');
  const scheme = reader.bytes(2).readUInt8(1);
  reader.bytes(VALIDITY_SIZES[(flags >> 3) & 3] ?? 0);
  const data = readUserData(reader, encodingOf(scheme), (flags & HAS_HEADER) !== 0);
  return { reference, to, wantsReport: (flags & STATUS_REPORT_REQUESTED) !== 0, data };
}

export function writeDeliver(from: string, at: Date, data: UserData): Buffer {
  const { hasHeader, bytes } = writeUserData(data);
  const flags = TYPE.deliver | NO_MORE_MESSAGES | (hasHeader ? HAS_HEADER : 0);
  return Buffer.concat([
    Buffer.of(flags),
    writeTpAddress(from),
    Buffer.of(0, CODING_SCHEMES[data.encoding]),
    writeTime(at),
    bytes,
  ]);
}

export function writeStatusReport({ reference, to }: Submit, sentAt: Date, settledAt: Date, status: number): Buffer {
  const start = Buffer.of(TYPE.statusReport | NO_MORE_MESSAGES, reference);
  return Buffer.concat([start, writeTpAddress(to), writeTime(sentAt), writeTime(settledAt), Buffer.of(status)]);
}

/** What the network sends. The reserved type counts as an SMS-DELIVER (9.2.3.1). */
export function readIncoming(tpdu: Buffer): Deliver | StatusReport {
  const reader = new Reader(tpdu);
  const flags = reader.byte();
  if ((flags & 3) === TYPE.submit) throw malformedSms('an SMS-SUBMIT-REPORT came as data');
  if ((flags & 3) === TYPE.statusReport) {
    const [reference, to] = [reader.byte(), readTpAddress(reader)];
    return {
      kind: 'report',
      reference,
      to,
      sentAt: readTime(reader),
      settledAt: readTime(reader),
      status: reader.byte(),
    };
  }
  const [from, protocol, scheme, sentAt] = [readTpAddress(reader), reader.byte(), reader.byte(), readTime(reader)];
  const data = readUserData(reader, encodingOf(scheme), (flags & HAS_HEADER) !== 0);
  return { kind: 'message', from, protocol, class: classOf(scheme), sentAt, data };
}

/** SMS-DELIVER-REPORT (9.2.2.1a), with a failure cause for an RP-ERROR. */
export function writeDeliverReport(failureCause?: number): Buffer {
  return Buffer.from(failureCause === undefined ? [0, 0] : [0, failureCause, 0]);
}

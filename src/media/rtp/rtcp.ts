// Compound RTCP packets (RFC 3550 6.4 to 6.6).
import { VERSION_BITS } from './packet.js';

const TYPE = { SR: 200, RR: 201, SDES: 202, BYE: 203 };
const CNAME = 1;
/** Six words. */
const BLOCK_SIZE = 6 * 4;

export interface ReceptionReport {
  ssrc: number;
  /** In 256ths. */
  fractionLost: number;
  lost: number;
  highestSequence: number;
  /** In timestamp units. */
  jitter: number;
  /** Both in the short NTP format. */
  lastReport: number;
  delaySinceReport: number;
}

export interface OutgoingReport {
  ssrc: number;
  cname: string;
  /** `time` is in milliseconds. */
  sent?: { time: number; timestamp: number; packets: number; octets: number };
  reception?: ReceptionReport;
  isLeaving: boolean;
}

export interface IncomingReport {
  senderReport?: { ssrc: number; shortTime: number };
  receptions: ReceptionReport[];
}

/** The middle 32 bits of an NTP time. */
export function shortTime(milliseconds: number): number {
  return Math.floor((milliseconds / 1000) * 0x10000) >>> 0;
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value >>> 0, 4 * index);
  return bytes;
}

function part(type: number, count: number, ...body: Buffer[]): Buffer {
  const bytes = Buffer.concat([Buffer.of(VERSION_BITS | count, type, 0, 0), ...body]);
  bytes.writeUInt16BE(bytes.length / 4 - 1, 2);
  return bytes;
}

function block(report: ReceptionReport): Buffer {
  const loss = (report.fractionLost << 24) | (Math.min(report.lost, 0x7fffff) & 0xffffff);
  return words(report.ssrc, loss, report.highestSequence, report.jitter, report.lastReport, report.delaySinceReport);
}

export function serialiseRtcp({ ssrc, cname, sent, reception, isLeaving }: OutgoingReport): Buffer {
  const blocks = reception ? [block(reception)] : [];
  const info = sent
    ? [sent.time / 1000, ((sent.time / 1000) % 1) * 2 ** 32, sent.timestamp, sent.packets, sent.octets]
    : [];
  // At least one zero byte ends the items.
  const items = Buffer.alloc((cname.length + 6) & ~3);
  items.set([CNAME, cname.length, ...Buffer.from(cname)]);
  return Buffer.concat([
    part(sent ? TYPE.SR : TYPE.RR, blocks.length, words(ssrc, ...info), ...blocks),
    part(TYPE.SDES, 1, words(ssrc), items),
    ...(isLeaving ? [part(TYPE.BYE, 1, words(ssrc))] : []),
  ]);
}

function parseBlock(bytes: Buffer): ReceptionReport {
  return {
    ssrc: bytes.readUInt32BE(0),
    fractionLost: bytes.readUInt8(4),
    lost: bytes.readIntBE(5, 3),
    highestSequence: bytes.readUInt32BE(8),
    jitter: bytes.readUInt32BE(12),
    lastReport: bytes.readUInt32BE(16),
    delaySinceReport: bytes.readUInt32BE(20),
  };
}

/** Undefined if it is malformed. Parts other than reports are passed over: signalling says when a call ends. */
export function parseRtcp(compound: Buffer): IncomingReport | undefined {
  const result: IncomingReport = { receptions: [] };
  let rest = compound;
  do {
    if (rest.length < 4 || (rest.readUInt8(0) & 0xc0) !== VERSION_BITS) return undefined;
    const type = rest.readUInt8(1);
    const length = 4 + 4 * rest.readUInt16BE(2);
    if (length > rest.length || type < 192 || type > 223) return undefined;
    if (type === TYPE.SR || type === TYPE.RR) {
      const start = type === TYPE.SR ? 28 : 8;
      const end = start + BLOCK_SIZE * (rest.readUInt8(0) & 31);
      if (end > length) return undefined;
      if (type === TYPE.SR) result.senderReport = { ssrc: rest.readUInt32BE(4), shortTime: rest.readUInt32BE(10) };
      for (let at = start; at < end; at += BLOCK_SIZE) result.receptions.push(parseBlock(rest.subarray(at)));
    }
    rest = rest.subarray(length);
  } while (rest.length > 0);
  return result;
}

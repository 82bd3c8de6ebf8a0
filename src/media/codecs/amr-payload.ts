// RFC 4867: frames in the storage format (5.3) to and from both RTP payload formats (4.3 and 4.4).
import type { AmrName } from './formats.js';

export const NO_DATA = 15;
export const NO_MODE_REQUEST = 15;
const WIDEBAND_SPEECH_LOST = 14;
const GOOD_QUALITY = 0x04;

/** By frame type: each speech mode, and then SID. */
const FRAME_BITS: Record<AmrName, readonly number[]> = {
  AMR: [95, 103, 118, 134, 148, 159, 204, 244, 39],
  'AMR-WB': [132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
};

export interface AmrFraming {
  codec: AmrName;
  isOctetAligned?: boolean;
}

export interface AmrPayload {
  modeRequest: number;
  frames: Buffer[];
}

export function speechModes(codec: AmrName): number[] {
  return [...FRAME_BITS[codec].keys()].slice(0, -1);
}

export function frameType(frame: Buffer): number {
  return frame.length === 0 ? NO_DATA : (frame.readUInt8(0) >> 3) & 15;
}

export function isSpeechFrame(codec: AmrName, frame: Buffer): boolean {
  return frameType(frame) < FRAME_BITS[codec].length - 1;
}

export function isDamaged(frame: Buffer): boolean {
  return ((frame[0] ?? 0) & GOOD_QUALITY) === 0;
}

export function noDataFrame(): Buffer {
  return Buffer.of((NO_DATA << 3) | GOOD_QUALITY);
}

/** Undefined for a reserved type. */
function bitsOf(codec: AmrName, type: number): number | undefined {
  return type === NO_DATA || (type === WIDEBAND_SPEECH_LOST && codec === 'AMR-WB') ? 0 : FRAME_BITS[codec][type];
}

export function isWellFormed(codec: AmrName, frame: Buffer): boolean {
  const bits = bitsOf(codec, frameType(frame));
  return bits !== undefined && frame.length === 1 + Math.ceil(bits / 8);
}

/** In bits. */
const ALIGNED_WIDTHS = { request: 8, entry: 8, frame: (bits: number): number => 8 * Math.ceil(bits / 8) };
const PACKED_WIDTHS = { request: 4, entry: 6, frame: (bits: number): number => bits };

function fieldWidths({ isOctetAligned }: AmrFraming): typeof PACKED_WIDTHS {
  return isOctetAligned ? ALIGNED_WIDTHS : PACKED_WIDTHS;
}

export function payloadSize(framing: AmrFraming, types: readonly number[]): number {
  const width = fieldWidths(framing);
  const bits = types.reduce((sum, type) => sum + width.entry + width.frame(bitsOf(framing.codec, type) ?? 0), 0);
  return Math.ceil((width.request + bits) / 8);
}

/** The eight bits from a bit position on, with zeros beyond the end. */
function byteAt(bytes: Buffer, position: number): number {
  const index = position >> 3;
  return ((((bytes[index] ?? 0) << 8) | (bytes[index + 1] ?? 0)) >> (8 - (position & 7))) & 0xff;
}

function mergeByte(bytes: Buffer, position: number, byte: number): void {
  const index = position >> 3;
  const shifted = byte << (8 - (position & 7));
  bytes[index] = (bytes[index] ?? 0) | (shifted >> 8);
  if (index + 1 < bytes.length) bytes[index + 1] = (bytes[index + 1] ?? 0) | (shifted & 0xff);
}

function leadingBits(byte: number, count: number): number {
  return count >= 8 ? byte : byte & (0xff00 >> count);
}

/** The frames must be well formed. */
export function packAmr(framing: AmrFraming, { modeRequest, frames }: AmrPayload): Buffer {
  const width = fieldWidths(framing);
  const payload = Buffer.allocUnsafe(payloadSize(framing, frames.map(frameType))).fill(0);
  mergeByte(payload, 0, modeRequest << 4);
  let position = width.request;
  for (const [index, frame] of frames.entries()) {
    mergeByte(payload, position, (index < frames.length - 1 ? 0x80 : 0) | (frame.readUInt8(0) & 0x7c));
    position += width.entry;
  }
  for (const frame of frames) {
    const bits = bitsOf(framing.codec, frameType(frame)) ?? 0;
    for (let done = 0; done < bits; done += 8) {
      mergeByte(payload, position + done, leadingBits(frame[1 + done / 8] ?? 0, bits - done));
    }
    position += width.frame(bits);
  }
  return payload;
}

/** Undefined if a frame type is reserved (4.3.2) or the length does not fit the table of contents (4.5.1). */
export function unpackAmr(framing: AmrFraming, payload: Buffer): AmrPayload | undefined {
  const width = fieldWidths(framing);
  const headers: number[] = [];
  let position = width.request;
  for (let hasMore = true; hasMore; position += width.entry) {
    const entry = byteAt(payload, position);
    headers.push(entry & 0x7c);
    hasMore = entry >= 0x80;
  }
  const types = headers.map((header) => header >> 3);
  if (types.some((type) => bitsOf(framing.codec, type) === undefined)) return undefined;
  if (payloadSize(framing, types) !== payload.length) return undefined;
  const frames = headers.map((header) => {
    const bits = bitsOf(framing.codec, header >> 3) ?? 0;
    const frame = Buffer.allocUnsafe(1 + Math.ceil(bits / 8));
    frame[0] = header;
    for (let done = 0; done < bits; done += 8) {
      frame[1 + done / 8] = leadingBits(byteAt(payload, position + done), bits - done);
    }
    position += width.frame(bits);
    return frame;
  });
  return { modeRequest: payload.readUInt8(0) >> 4, frames };
}

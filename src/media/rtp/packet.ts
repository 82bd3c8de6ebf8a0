// RFC 3550 5.1.
export interface RtpPacket {
  payloadType: number;
  marker: boolean;
  sequence: number;
  timestamp: number;
  ssrc: number;
  payload: Buffer;
}

const FIXED_HEADER = 12;
export const VERSION_BITS = 0x80;

/** With contributing sources and the extension. Undefined if it is not RTP. */
export function headerLength(bytes: Buffer): number | undefined {
  const first = bytes[0] ?? 0;
  if ((first & 0xc0) !== VERSION_BITS) return undefined;
  let length = FIXED_HEADER + 4 * (first & 15);
  if (first & 0x10) length += 4 + (length + 4 <= bytes.length ? 4 * bytes.readUInt16BE(length + 2) : 0);
  return length <= bytes.length ? length : undefined;
}

export function parseRtp(bytes: Buffer): RtpPacket | undefined {
  const start = headerLength(bytes);
  if (start === undefined) return undefined;
  const end = bytes.length - (bytes.readUInt8(0) & 0x20 ? bytes.readUInt8(bytes.length - 1) : 0);
  if (end < start) return undefined;
  return {
    payloadType: bytes.readUInt8(1) & 0x7f,
    marker: bytes.readUInt8(1) >= 0x80,
    sequence: bytes.readUInt16BE(2),
    timestamp: bytes.readUInt32BE(4),
    ssrc: bytes.readUInt32BE(8),
    payload: bytes.subarray(start, end),
  };
}

export function serialiseRtp(packet: RtpPacket): Buffer {
  const bytes = Buffer.allocUnsafe(FIXED_HEADER + packet.payload.length);
  bytes[0] = VERSION_BITS;
  bytes[1] = (packet.marker ? 0x80 : 0) | packet.payloadType;
  bytes.writeUInt16BE(packet.sequence, 2);
  bytes.writeUInt32BE(packet.timestamp, 4);
  bytes.writeUInt32BE(packet.ssrc, 8);
  bytes.set(packet.payload, FIXED_HEADER);
  return bytes;
}

/** How far a 16-bit sequence number is ahead of a count that may have more bits. Negative if it is behind. */
export function sequenceLead(sequence: number, reference: number): number {
  return ((sequence - (reference % 0x10000)) << 16) >> 16;
}

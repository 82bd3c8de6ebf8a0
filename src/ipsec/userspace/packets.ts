import { addressBytes, type Endpoint } from '../../base/endpoint.js';

export const IP_IN_IP = 4;
export const TCP = 6;
export const UDP = 17;
export const UDP_HEADER = 8;
export const TCP_HEADER = 20;

/** RFC 1071. Only the last part may have an odd length. */
function checksum(...parts: Buffer[]): number {
  let sum = 0;
  for (const part of parts) {
    for (let at = 0; at < part.length; at += 2) sum += ((part[at] ?? 0) << 8) | (part[at + 1] ?? 0);
  }
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}

/** Writes the ports and the checksum of a TCP segment or UDP datagram, in place. */
export function addressSegment(segment: Buffer, protocol: number, from: Endpoint, to: Endpoint): Buffer {
  const checksumAt = protocol === TCP ? 16 : 6;
  segment.writeUInt16BE(from.port, 0);
  segment.writeUInt16BE(to.port, 2);
  segment.writeUInt16BE(0, checksumAt);
  // The pseudo-headers of IPv4 and IPv6 sum to the same.
  const rest = Buffer.of(0, protocol, segment.length >> 8, segment.length & 0xff);
  const sum = checksum(addressBytes(from.address), addressBytes(to.address), rest, segment);
  segment.writeUInt16BE(protocol === UDP && sum === 0 ? 0xffff : sum, checksumAt);
  return segment;
}

export function udpDatagram(payload: Buffer, from: Endpoint, to: Endpoint): Buffer {
  const datagram = Buffer.concat([Buffer.alloc(UDP_HEADER), payload]);
  datagram.writeUInt16BE(datagram.length, 4);
  return addressSegment(datagram, UDP, from, to);
}

export function ipv4Packet(protocol: number, from: string, to: string, payload: Buffer): Buffer {
  const header = Buffer.concat([
    Buffer.of(0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, protocol, 0, 0),
    addressBytes(from),
    addressBytes(to),
  ]);
  header.writeUInt16BE(header.length + payload.length, 2);
  header.writeUInt16BE(checksum(header), 10);
  return Buffer.concat([header, payload]);
}

export function ipv4Payload(packet: Buffer): Buffer {
  return packet.subarray(((packet[0] ?? 0) & 0x0f) * 4);
}

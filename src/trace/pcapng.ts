// pcapng whose packets are Wireshark's "exported PDUs". Each names its dissector, so a message opens as SIP
// whatever its ports, and whether it went in clear, in ESP or in TLS.
import { addressBytes, endpointOf } from '../base/endpoint.js';
import { bytesOf, carrierOf, type TracedMessage } from './trace.js';

const BLOCK = { section: 0x0a0d0d0a, interface: 1, packet: 6 };
const OPTION = { end: 0, comment: 1, packetFlags: 2, application: 4 };
const PDU_TAG = { dissector: 12, ipv4: [20, 21], ipv6: [22, 23], portType: 24, ports: [25, 26] } as const;
const PORT_TYPE = { tcp: 2, udp: 3 };
const DIRECTION_FLAG = { received: 1, sent: 2 };
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const LINKTYPE_WIRESHARK_UPPER_PDU = 252;
const NOTHING = Buffer.alloc(0);

/** The file is big-endian, as the tags of an exported PDU always are. */
function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

function padded(bytes: Buffer): Buffer {
  return Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
}

function field(code: number, value: Buffer): Buffer {
  return Buffer.concat([words(code * 0x10000 + value.length), padded(value)]);
}

function block(type: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([words(type, body.length + 12), body, words(body.length + 12)]);
}

export function pcapngHeader(application: string): Buffer {
  const version = 1 << 16;
  const unknownLength = [0xffffffff, 0xffffffff];
  const options = [field(OPTION.application, Buffer.from(application)), field(OPTION.end, NOTHING)];
  return Buffer.concat([
    block(BLOCK.section, words(BYTE_ORDER_MAGIC, version, ...unknownLength), ...options),
    block(BLOCK.interface, words(LINKTYPE_WIRESHARK_UPPER_PDU << 16, 0)),
  ]);
}

function exportedPdu(message: TracedMessage): Buffer {
  const { direction, local, remote, transport } = message;
  const end = (text: string, side: 0 | 1): Buffer[] => {
    const { address, port } = endpointOf(text);
    const bytes = addressBytes(address);
    return [field(PDU_TAG[bytes.length === 4 ? 'ipv4' : 'ipv6'][side], bytes), field(PDU_TAG.ports[side], words(port))];
  };
  return Buffer.concat([
    // Unlike an option's, a tag's length counts its padding.
    field(PDU_TAG.dissector, padded(Buffer.from('sip'))),
    field(PDU_TAG.portType, words(PORT_TYPE[transport === 'udp' ? 'udp' : 'tcp'])),
    ...end(direction === 'sent' ? local : remote, 0),
    ...end(direction === 'sent' ? remote : local, 1),
    field(OPTION.end, NOTHING),
    bytesOf(message),
  ]);
}

/** `time` is in milliseconds since 1970. The packet's comment says what carried it. */
export function pcapngPacket(message: TracedMessage, time: number): Buffer {
  const pdu = exportedPdu(message);
  const microseconds = Math.round(time * 1000);
  return block(
    BLOCK.packet,
    words(0, Math.floor(microseconds / 2 ** 32), microseconds % 2 ** 32, pdu.length, pdu.length),
    padded(pdu),
    field(OPTION.comment, Buffer.from(carrierOf(message))),
    field(OPTION.packetFlags, words(DIRECTION_FLAG[message.direction])),
    field(OPTION.end, NOTHING),
  );
}

// Addresses and time stamps (TS 23.040 9.1.2.5, 9.2.3.11; TS 24.011 8.2.5.1).
import { refuse } from '../../../client/checks.js';
import { fromSeptets, pack, toSeptets, unpack } from './gsm7.js';
import { type Reader, withLength } from './reader.js';

const DIGITS = '0123456789*#abc';
const TYPE = { unknown: 0x81, international: 0x91, alphanumeric: 0xd0 };
const TYPE_OF_NUMBER = 0x70;
export const MAX_DIGITS = 20;

function numberBytes(number: string): Buffer {
  const nibbles = [...number.replace('+', '')].map((digit) => DIGITS.indexOf(digit));
  const pairs = Array.from(
    { length: Math.ceil(nibbles.length / 2) },
    (_, at) => (nibbles[2 * at] ?? 0) | ((nibbles[2 * at + 1] ?? 0xf) << 4),
  );
  return Buffer.of(number.startsWith('+') ? TYPE.international : TYPE.unknown, ...pairs);
}

function numberOf(type: number, bytes: Buffer, count = 2 * bytes.length): string {
  const digits = [...bytes].flatMap((byte) => [byte & 0xf, byte >> 4]).slice(0, count);
  const isInternational = (type & TYPE_OF_NUMBER) === (TYPE.international & TYPE_OF_NUMBER);
  return (isInternational ? '+' : '') + digits.map((nibble) => DIGITS[nibble] ?? '').join('');
}

/** A number, or a sender's name of up to 11 characters. */
export function writeTpAddress(address: string): Buffer {
  if (/^\+?[\d*#]+$/.test(address))
    return Buffer.concat([Buffer.of(address.replace('+', '').length), numberBytes(address)]);
  const septets = toSeptets(address);
  if (!septets?.length || septets.length > 11) {
    refuse(`${JSON.stringify(address)} is neither a number nor a name of up to 11 characters of the 7-bit alphabet`);
  }
  return Buffer.concat([Buffer.of(Math.ceil((septets.length * 7) / 4), TYPE.alphanumeric), pack(septets)]);
}

export function readTpAddress(reader: Reader): string {
  const [nibbles, type] = [reader.byte(), reader.byte()];
  const bytes = reader.bytes(Math.ceil(nibbles / 2));
  if ((type & TYPE_OF_NUMBER) !== (TYPE.alphanumeric & TYPE_OF_NUMBER)) return numberOf(type, bytes, nibbles);
  // A sender that counts whole bytes leaves room for one septet more, which is zero.
  return fromSeptets(unpack(bytes, Math.floor((nibbles * 4) / 7))).replace(nibbles % 14 === 0 ? /[@\r]$/ : /$/, '');
}

export function writeRpAddress(number: string | undefined): Buffer {
  return withLength(number ? numberBytes(number) : Buffer.alloc(0));
}

export function readRpAddress(reader: Reader): string | undefined {
  const bytes = reader.lengthPrefixed();
  return bytes.length > 1 ? numberOf(bytes.readUInt8(), bytes.subarray(1)) : undefined;
}

/** ISO 8601, in the SMS centre's own zone. Undefined if it is no date. */
export function readTime(reader: Reader): string | undefined {
  const bytes = reader.bytes(7);
  const [year, month, day, hour, minute, second] = [...bytes].map((byte) => `${byte & 0xf}${byte >> 4}`);
  const zone = bytes.readUInt8(6);
  const minutes = ((zone & 0x7) * 10 + (zone >> 4)) * 15;
  const offset = [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, '0')).join(':');
  const time = `20${year}-${month}-${day}T${hour}:${minute}:${second}${zone & 0x8 ? '-' : '+'}${offset}`;
  return Number.isNaN(Date.parse(time)) ? undefined : time;
}

export function writeTime(at: Date): Buffer {
  const digits = `${at.toISOString().replace(/\D/g, '').slice(2, 14)}00`;
  return Buffer.from(digits.replace(/(.)(.)/g, '$2$1'), 'hex');
}

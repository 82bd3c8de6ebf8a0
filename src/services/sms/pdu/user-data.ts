// What an SMS says, and how that is cut into parts (TS 23.040 9.2.3.24, TS 23.038 4).
import { refuse } from '../../../client/checks.js';
import { ESCAPE, fromSeptets, pack, toSeptets, unpack } from './gsm7.js';
import { malformedSms, Reader, withLength } from './reader.js';

export type Encoding = 'gsm7' | 'ucs2' | 'binary';

export interface Ports {
  destination: number;
  source: number;
}

export interface UserData {
  encoding: Encoding;
  /** For gsm7, a septet in each byte. */
  units: Buffer;
  concatenation?: { reference: number; total: number; index: number };
  ports?: Ports;
}

const MAX_BYTES = 140;
const MAX_PARTS = 255;
export const CODING_SCHEMES: Record<Encoding, number> = { gsm7: 0x00, binary: 0x04, ucs2: 0x08 };

/** Reserved values count as the default alphabet. Compressed text is passed on as it is. */
export function encodingOf(scheme: number): Encoding {
  const group = scheme >> 4;
  if (group < 8) return scheme & 0x20 ? 'binary' : (({ 1: 'binary', 2: 'ucs2' } as const)[(scheme >> 2) & 3] ?? 'gsm7');
  if (group === 0xe) return 'ucs2';
  return group === 0xf && scheme & 0x04 ? 'binary' : 'gsm7';
}

export function classOf(scheme: number): number | undefined {
  return (scheme < 0x80 && scheme & 0x10) || scheme >= 0xf0 ? scheme & 3 : undefined;
}

function headerOf({ concatenation, ports }: Pick<UserData, 'concatenation' | 'ports'>): Buffer {
  const pair = (value: number): number[] => [value >> 8, value & 0xff];
  const elements = [
    ...(concatenation ? [0x00, 3, concatenation.reference, concatenation.total, concatenation.index] : []),
    ...(ports ? [0x05, 4, ...pair(ports.destination), ...pair(ports.source)] : []),
  ];
  return elements.length > 0 ? withLength(Buffer.from(elements)) : Buffer.alloc(0);
}

function readHeader(header: Buffer): Pick<UserData, 'concatenation' | 'ports'> {
  const found: Pick<UserData, 'concatenation' | 'ports'> = {};
  for (let at = 0, end = 0; at < header.length; at = end) {
    end = at + 2 + (header[at + 1] ?? 0);
    // 9.2.3.24: a header that does not add up is ignored as a whole.
    if (end > header.length) return {};
    const value = header.subarray(at + 2, end);
    const kind = `${header[at]}/${value.length}`;
    const [total = 0, index = 0] = value.subarray(-2);
    if ((kind === '0/3' || kind === '8/4') && index > 0 && index <= total) {
      found.concatenation = { reference: value.readUIntBE(0, value.length - 2), total, index };
    } else if (kind === '4/2' || kind === '5/4') {
      const size = value.length / 2;
      found.ports = { destination: value.readUIntBE(0, size), source: value.readUIntBE(size, size) };
    }
  }
  return found;
}

const septetsFor = (bytes: number): number => Math.ceil((bytes * 8) / 7);

/** With its length in front. */
export function writeUserData(data: UserData): { hasHeader: boolean; bytes: Buffer } {
  const header = headerOf(data);
  const hasHeader = header.length > 0;
  if (data.encoding !== 'gsm7') return { hasHeader, bytes: withLength(Buffer.concat([header, data.units])) };
  const septets = Buffer.concat([Buffer.alloc(septetsFor(header.length)), data.units]);
  return {
    hasHeader,
    bytes: Buffer.concat([Buffer.of(septets.length), header, pack(septets).subarray(header.length)]),
  };
}

export function readUserData(reader: Reader, encoding: Encoding, hasHeader: boolean): UserData {
  const length = reader.byte();
  const bytes = reader.bytes(encoding === 'gsm7' ? Math.ceil((length * 7) / 8) : length);
  if (bytes.length > MAX_BYTES) throw malformedSms(`its user data is over ${MAX_BYTES} bytes`);
  const header = hasHeader ? new Reader(bytes).lengthPrefixed() : undefined;
  const skipped = header ? header.length + 1 : 0;
  const units = encoding === 'gsm7' ? unpack(bytes, length).subarray(septetsFor(skipped)) : bytes.subarray(skipped);
  return { encoding, units, ...(header && readHeader(header)) };
}

/** In the densest encoding that holds it. No part ends inside an escape or a surrogate pair. */
export function split(content: string | Uint8Array, reference: number, ports?: Ports): UserData[] {
  const septets = typeof content === 'string' ? toSeptets(content) : undefined;
  const encoding = typeof content !== 'string' ? 'binary' : septets ? 'gsm7' : 'ucs2';
  const units =
    septets ?? (typeof content === 'string' ? Buffer.from(content, 'utf16le').swap16() : Buffer.from(content));
  const room = (concatenation?: UserData['concatenation']): number => {
    const header = headerOf({ concatenation, ports }).length;
    return encoding === 'gsm7' ? 160 - septetsFor(header) : (MAX_BYTES - header) & (encoding === 'ucs2' ? ~1 : ~0);
  };
  if (units.length <= room()) return [{ encoding, units, ports }];

  const size = room({ reference, total: 0, index: 0 });
  const pieces: Buffer[] = [];
  for (let start = 0; start < units.length; start += pieces.at(-1)?.length ?? 0) {
    let end = start + size;
    if (encoding === 'gsm7' && units[end - 1] === ESCAPE) end -= 1;
    if (encoding === 'ucs2' && ((units[end - 2] ?? 0) & 0xfc) === 0xd8) end -= 2;
    pieces.push(units.subarray(start, end));
  }
  if (pieces.length > MAX_PARTS) refuse(`That would take ${pieces.length} parts, and an SMS has at most ${MAX_PARTS}`);
  return pieces.map((piece, at) => ({
    encoding,
    units: piece,
    ports,
    concatenation: { reference, total: pieces.length, index: at + 1 },
  }));
}

/** Neighbours are joined before they are decoded, since other senders do cut inside a character. */
export function join(parts: readonly UserData[]): { text: string } | { data: Buffer } {
  if (parts.some(({ encoding }) => encoding === 'binary'))
    return { data: Buffer.concat(parts.map(({ units }) => units)) };
  const runs: Pick<UserData, 'encoding' | 'units'>[] = [];
  for (const { encoding, units } of parts) {
    const last = runs.at(-1);
    if (last?.encoding === encoding) last.units = Buffer.concat([last.units, units]);
    else runs.push({ encoding, units });
  }
  const decode = ({ encoding, units }: (typeof runs)[number]): string =>
    encoding === 'gsm7'
      ? fromSeptets(units)
      : Buffer.from(units.subarray(0, units.length & ~1))
          .swap16()
          .toString('utf16le');
  return { text: runs.map(decode).join('') };
}

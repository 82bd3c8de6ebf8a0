// Where a UICC keeps what IMS needs, and how it is coded. A decoder gives undefined for a blank or unusable entry.
import { addressText } from '../address-text.js';
import { findTlv, parseTlvs } from './tlv.js';

/** How the AIDs begin (TS 101 220 annex E). The rest is the issuer's. */
export const AID_PREFIX = { usim: Buffer.from('a0000000871002', 'hex'), isim: Buffer.from('a0000000871004', 'hex') };

export const CURRENT_APPLICATION = 0x7fff;
/** TS 102 221 13, and TS 31.102 4.5.9 */
export const FROM_MF = { dir: [0x2f00], iccid: [0x2fe2], psismsc: [0x7f10, 0x6fe5] } as const;
/** TS 31.102 4.2 */
export const USIM = { imsi: 0x6f07, ad: 0x6fad, ust: 0x6f38, smsp: 0x6f42 } as const;
/** TS 31.103 4.2 */
export const ISIM = { impi: 0x6f02, domain: 0x6f03, impu: 0x6f04, ist: 0x6f07, pcscf: 0x6f09 } as const;

export const USIM_SERVICE = { smsParameters: 12, smsOverIp: 91 } as const;
export const ISIM_SERVICE = { pcscfAddress: 1, localBreakOut: 5, smsOverIp: 8 } as const;

const SMSP_TAIL = 28;
const SMSC_ABSENT = 0x02;
const INTERNATIONAL = 1;

export function startsWith(aid: Buffer, prefix: Buffer): boolean {
  return aid.subarray(0, prefix.length).equals(prefix);
}

/** Low nibble first, padded with F. */
function swappedDigits(bytes: Buffer): string {
  return bytes
    .toString('hex')
    .replace(/(.)(.)/g, '$2$1')
    .replace(/(?<!f)f+$/, '');
}

function matching(text: string, pattern: RegExp): string | undefined {
  return pattern.test(text) ? text : undefined;
}

/** The AIDs in EF_DIR (TS 102 221 13.1). */
export function decodeDir(record: Buffer): Buffer[] {
  return parseTlvs(record).flatMap(({ tag, value }) => (tag === 0x61 && findTlv(value, 0x4f)) || []);
}

/** Some issuers put hex digits in it. */
export function decodeIccid(bytes: Buffer): string | undefined {
  return swappedDigits(bytes).toUpperCase() || undefined;
}

/** TS 31.102 4.2.2: a length, then a nibble for parity and type, then the digits. */
export function decodeImsi(bytes: Buffer): string | undefined {
  const [length = 0] = bytes;
  return length < bytes.length
    ? matching(swappedDigits(bytes.subarray(1, 1 + length)).slice(1), /^\d{6,15}$/)
    : undefined;
}

/** From EF_AD (TS 31.102 4.2.18). Old cards end before the byte that holds it. */
export function decodeMncLength(bytes: Buffer): 2 | 3 | undefined {
  const length = (bytes[3] ?? 0) & 0x0f;
  return length === 2 || length === 3 ? length : undefined;
}

/** In EF_UST and EF_IST, service 1 is the lowest bit of the first byte. */
export function hasService(table: Buffer, service: number): boolean {
  return ((table[(service - 1) >> 3] ?? 0) & (1 << ((service - 1) % 8))) !== 0;
}

/** From a record of EF_SMSP (TS 31.102 4.2.27), which starts with a name of any length. */
export function decodeSmsc(record: Buffer): string | undefined {
  if (record.length < SMSP_TAIL) return undefined;
  const tail = record.subarray(-SMSP_TAIL);
  const [length = 0, type = 0] = tail.subarray(13);
  if (tail.readUInt8(0) & SMSC_ABSENT || length > 11) return undefined;
  const digits = matching(swappedDigits(tail.subarray(15, 14 + length)), /^\d+$/);
  return digits && ((type >> 4) & 7) === INTERNATIONAL ? `+${digits}` : digits;
}

/** Some tools count the padding into the length. */
function unpadded(bytes: Buffer): string | undefined {
  return bytes.toString('utf8', 0, bytes.findLastIndex((byte) => byte !== 0xff && byte !== 0) + 1) || undefined;
}

/** EF_IMPI, EF_DOMAIN, and a record of EF_IMPU or EF_PSISMSC. */
export function decodeText(bytes: Buffer): string | undefined {
  const value = findTlv(bytes, 0x80);
  return value && unpadded(value);
}

/** A record of EF_P-CSCF (TS 31.103 4.2.8): a name, an IPv4 address or an IPv6 address. */
export function decodePcscf(record: Buffer): string | undefined {
  const value = findTlv(record, 0x80);
  if (!value) return undefined;
  const [type, address] = [value[0], value.subarray(1)];
  if (type === 0) return unpadded(address);
  return (type === 1 && address.length === 4) || (type === 2 && address.length === 16)
    ? addressText(address)
    : undefined;
}

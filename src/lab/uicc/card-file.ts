/** A file of the virtual card. An application is a directory with an AID. */
export type CardFile = Directory | ElementaryFile;

export interface Directory {
  id: number;
  aid?: Buffer;
  children: CardFile[];
}

export interface ElementaryFile {
  id: number;
  /** A list is a linear fixed file's records, all of one length. */
  content: Buffer | Buffer[];
  needsPin: boolean;
}

export const PIN_REFERENCE = 0x01;
const SECOND_PIN_REFERENCE = 0x81;

export function isDirectory(file: CardFile): file is Directory {
  return 'children' in file;
}

export function uint16(value: number): Buffer {
  return Buffer.from([value >> 8, value & 0xff]);
}

/** BER-TLV, for values of up to 255 bytes. */
export function tlv(tag: number, ...parts: (Uint8Array | number[])[]): Buffer {
  const value = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.from([tag, ...(value.length < 0x80 ? [] : [0x81]), value.length, ...value]);
}

/** What SELECT answers (TS 102 221 11.1.1.3). */
export function controlParameters(file: CardFile, isPinEnabled: boolean): Buffer {
  const id = tlv(0x83, uint16(file.id));
  const activated = tlv(0x8a, [0x05]);
  if (isDirectory(file)) {
    const enabled = tlv(0x90, [isPinEnabled ? 0xc0 : 0x40]);
    const pins = tlv(0xc6, enabled, tlv(0x83, [PIN_REFERENCE]), tlv(0x83, [SECOND_PIN_REFERENCE]));
    return tlv(0x62, tlv(0x82, [0x78, 0x21]), file.aid ? tlv(0x84, file.aid) : id, activated, pins);
  }
  const { content } = file;
  const descriptor = Array.isArray(content)
    ? tlv(0x82, [0x42, 0x21], uint16(content[0]?.length ?? 0), [content.length])
    : tlv(0x82, [0x41, 0x21]);
  return tlv(0x62, descriptor, id, activated, tlv(0x80, uint16(Buffer.concat([content].flat()).length)));
}

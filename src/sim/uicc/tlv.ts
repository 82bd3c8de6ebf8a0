export interface Tlv {
  tag: number;
  value: Buffer;
}

/** BER-TLV (ISO 7816-4 5.2.2). It stops at padding, and at an object that is cut short. */
export function parseTlvs(bytes: Buffer): Tlv[] {
  const objects: Tlv[] = [];
  let offset = 0;
  const next = (): number => bytes[offset++] ?? 0;
  for (let tag = next(); tag !== 0x00 && tag !== 0xff; tag = next()) {
    for (let hasMore = (tag & 0x1f) === 0x1f; hasMore; hasMore = (bytes[offset - 1] ?? 0) >= 0x80) {
      tag = tag * 256 + next();
    }
    let length = next();
    if (length === 0x81) length = next();
    else if (length === 0x82) length = next() * 256 + next();
    else if (length >= 0x80) break;
    if (offset + length > bytes.length) break;
    objects.push({ tag, value: bytes.subarray(offset, offset + length) });
    offset += length;
  }
  return objects;
}

/** The value of the first object with each tag in turn, the later ones nested in the earlier. */
export function findTlv(bytes: Buffer, ...tags: number[]): Buffer | undefined {
  const enter = (outer: Buffer | undefined, wanted: number): Buffer | undefined =>
    outer && parseTlvs(outer).find(({ tag }) => tag === wanted)?.value;
  return tags.reduce(enter, bytes);
}

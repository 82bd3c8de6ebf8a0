import { endianness } from 'node:os';

const isBigEndian = endianness() === 'BE';

/** From s16le, as a copy. An odd last byte is left out. */
export function toSamples(bytes: Uint8Array): Int16Array {
  const samples = new Int16Array(bytes.length >> 1);
  const view = Buffer.from(samples.buffer);
  view.set(bytes.subarray(0, view.length));
  if (isBigEndian) view.swap16();
  return samples;
}

/** To s16le, as a copy. */
export function toBytes(samples: Int16Array): Buffer {
  const bytes = Buffer.from(new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength));
  return isBigEndian ? bytes.swap16() : bytes;
}

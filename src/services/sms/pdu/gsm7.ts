// The default alphabet and its extension table (TS 23.038 6.2.1), and the packing of 6.1.2.1.1.
export const ESCAPE = 0x1b;

const BASIC =
  '@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ !"#¤%&\'()*+,-./0123456789:;<=>?' +
  '¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà';
const EXTENSION = new Map(
  Object.entries({ '\f': 10, '^': 20, '{': 40, '}': 41, '\\': 47, '[': 60, '~': 61, ']': 62, '|': 64, '€': 101 }),
);
const EXTENDED = new Map([...EXTENSION].map(([character, septet]) => [septet, character]));

/** Undefined if the alphabet lacks a character. */
export function toSeptets(text: string): Buffer | undefined {
  const septets: number[] = [];
  for (const character of text) {
    // The last, because the escape is shown as a space too.
    const basic = BASIC.lastIndexOf(character);
    const extended = EXTENSION.get(character);
    if (basic >= 0) septets.push(basic);
    else if (extended) septets.push(ESCAPE, extended);
    else return undefined;
  }
  return Buffer.from(septets);
}

export function fromSeptets(septets: Uint8Array): string {
  let text = '';
  for (let at = 0; at < septets.length; at++) {
    const isEscaped = septets[at] === ESCAPE && at + 1 < septets.length;
    const septet = septets[isEscaped ? ++at : at] ?? 0;
    // 6.2.1.1: an extension that is not known shows as the character of the main table.
    text += (isEscaped && EXTENDED.get(septet)) || BASIC[septet];
  }
  return text;
}

export function pack(septets: Uint8Array): Buffer {
  const bytes = Buffer.alloc(Math.ceil((septets.length * 7) / 8) + 1);
  for (const [index, septet] of septets.entries()) {
    const at = (index * 7) >> 3;
    bytes.writeUInt16LE(bytes.readUInt16LE(at) | (septet << ((index * 7) & 7)), at);
  }
  return bytes.subarray(0, -1);
}

export function unpack(bytes: Uint8Array, count: number): Buffer {
  const padded = Buffer.concat([bytes, Buffer.of(0)]);
  return Buffer.from(
    Array.from({ length: count }, (_, index) => (padded.readUInt16LE((index * 7) >> 3) >> ((index * 7) & 7)) & 0x7f),
  );
}

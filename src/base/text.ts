/** The text of a file however it was saved, with LF for every line ending. A legacy code page passes as UTF-8. */
export function decodeText(bytes: Buffer): string {
  return decode(bytes)
    .replaceAll('\ufeff', '')
    .replaceAll('\u00a0', ' ')
    .replace(/(?<!\r)\r+\n|\r/g, '\n');
}

/** Whether every character was understood, which those of a legacy code page are not. */
export function isWhole(text: string): boolean {
  return !text.includes('\ufffd');
}

function decode(bytes: Buffer): string {
  const whole = bytes.subarray(0, bytes.length & ~1);
  // Without a byte-order mark, UTF-16 shows by the zero in its first character.
  if (bytes[0] === 0xfe || bytes[0] === 0) return whole.swap16().toString('utf16le');
  return bytes[0] === 0xff || bytes[1] === 0 ? whole.toString('utf16le') : bytes.toString('utf8');
}

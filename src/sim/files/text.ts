import { readFile, stat } from 'node:fs/promises';
import { errnoOf } from '../../base/errors.js';
import { fileError } from './entry.js';

/** How .xlsx and .ods begin, and how .xls does. */
const WORKBOOK_SIGNATURES = ['504b0304', 'd0cf11e0'];

/** The text of a file however it was saved, with LF for every line ending. */
export async function readText(path: string): Promise<string> {
  const unreadable = (error: unknown): never => {
    const hint = 'Give pcsc, pcsc:READER, at:DEVICE or the path of a credentials file.';
    throw fileError(path, undefined, `cannot read it (${errnoOf(error)})`, hint);
  };
  // Reading a serial port would never end.
  if ((await stat(path).catch(unreadable)).isCharacterDevice()) {
    throw fileError(path, undefined, 'it is a device, not a file', `For a modem, give at:${path}.`);
  }
  const bytes = await readFile(path).catch(unreadable);
  if (WORKBOOK_SIGNATURES.includes(bytes.toString('hex', 0, 4))) {
    throw fileError(path, undefined, 'it is a workbook or an archive', 'Save the sheet as CSV.');
  }
  return decode(bytes)
    .replaceAll('\ufeff', '')
    .replace(/\r+\n|\r/g, '\n');
}

/** A legacy code page passes as UTF-8, since it can spoil only titles and names. */
function decode(bytes: Buffer): string {
  const whole = bytes.subarray(0, bytes.length & ~1);
  // Without a byte-order mark, UTF-16 shows by the zero in its first character.
  if (bytes[0] === 0xfe || bytes[0] === 0) return whole.swap16().toString('utf16le');
  return bytes[0] === 0xff || bytes[1] === 0 ? whole.toString('utf16le') : bytes.toString('utf8');
}

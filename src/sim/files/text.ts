import { stat } from 'node:fs/promises';
import { errnoOf } from '../../base/errors.js';
import { MEBIBYTE, readAtMost } from '../../base/limited-file.js';
import { decodeText } from '../../base/text.js';
import { fileError } from './entry.js';

/** How .xlsx and .ods begin, and how .xls does. */
const WORKBOOK_SIGNATURES = ['504b0304', 'd0cf11e0'];
const MOST_MEBIBYTES = 64;

export async function readText(path: string): Promise<string> {
  const unreadable = (error: unknown): never => {
    const hint = 'Give pcsc, pcsc:READER, at:DEVICE or the path of a credentials file.';
    throw fileError(path, undefined, `cannot read it (${errnoOf(error)})`, hint);
  };
  // Reading a serial port would never end.
  if ((await stat(path).catch(unreadable)).isCharacterDevice()) {
    throw fileError(path, undefined, 'it is a device, not a file', `For a modem, give at:${path}.`);
  }
  const bytes = await readAtMost(path, MOST_MEBIBYTES * MEBIBYTE).catch(unreadable);
  if (!bytes)
    throw fileError(path, undefined, `it is larger than ${MOST_MEBIBYTES} MiB`, 'Split it into several files.');
  if (WORKBOOK_SIGNATURES.includes(bytes.toString('hex', 0, 4))) {
    throw fileError(path, undefined, 'it is a workbook or an archive', 'Save the sheet as CSV.');
  }
  return decodeText(bytes);
}

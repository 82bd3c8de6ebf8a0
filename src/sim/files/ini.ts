import { type Cell, type Entry, fileError } from './entry.js';

/** The `[usim]` section of an srsUE configuration. It is read here because the INI libraries give no line numbers. */
export function parseIni(text: string, path: string): Entry[] {
  const cells: Cell[] = [];
  let isInside = true;
  let start = 1;
  for (const [index, content] of text.split('\n').entries()) {
    const [, section] = /^\s*\[(.*?)\]/.exec(content) ?? [];
    const [, name, value = ''] = /^\s*([\w.-]+)\s*[=:]([^#;]*)/.exec(content) ?? [];
    if (section !== undefined) isInside = section.trim().toLowerCase() === 'usim';
    if (section !== undefined && isInside) start = index + 1;
    if (name && isInside) cells.push({ name, value: value.trim().replace(/^(["'])(.*)\1$/, '$2'), line: index + 1 });
  }

  const setting = (name: RegExp, value: RegExp): Cell | undefined =>
    cells.find((cell) => name.test(cell.name) && value.test(String(cell.value)));
  const mode = setting(/^mode$/i, /^pcsc$/i);
  if (mode) throw fileError(path, mode.line, 'mode is pcsc, so the keys are on a card', 'Give pcsc as the SIM.');
  // srsUE answers with the first 8 bytes, where other users of this algorithm give all 16.
  const xor = setting(/^algo$/i, /^xor$/i);
  if (xor && !setting(/^res_?length$/i, /./)) cells.push({ name: 'resLength', value: '8', line: xor.line });
  return [{ line: start, cells }];
}

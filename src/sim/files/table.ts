import { parse } from 'csv-parse/sync';
import { type Entry, fieldNamed, fileError } from './entry.js';

interface Layout {
  delimiter: string;
  columns: string[];
  /** The number of lines before the first row. */
  skip: number;
}

/** In order of trust: a title has spaces in it too. This makes Excel's `sep=` line one more title. */
const DELIMITERS = [',', ';', '\t', '|', ' '];
const MOST_LINES = 1_000_000;
const MOST_COLUMNS = 1024;
/** What pySim-prog writes, without a header. */
const PYSIM_COLUMNS = ['name', 'iccid', 'mcc', 'mnc', 'imsi', 'smsp', 'ki', 'opc'];

/** Undefined if the text is not a table of subscribers. */
export function parseTable(text: string, path: string): Entry[] | undefined {
  const lines = text.split('\n', MOST_LINES + 2);
  if (lines.length > MOST_LINES + 1) throw fileError(path, undefined, `it has more than ${MOST_LINES} lines`);
  const layout = findHeader(lines) ?? findPysimRow(lines);
  if (!layout) return undefined;
  const { delimiter, columns, skip } = layout;
  if (columns.length > MOST_COLUMNS) throw fileError(path, skip, `it has more than ${MOST_COLUMNS} columns`);
  // The parser makes an Error for each line of another width, so lines that are plainly no rows are emptied first.
  const body = lines
    .slice(skip)
    .map((line) => tidy(line, delimiter))
    .map((line) => (line.includes('"') || isSubscriber(line.split(delimiter)) ? line : ''));
  let rows: { record: string[]; info: { lines: number } }[];
  try {
    rows = parse(body.join('\n'), { ...csvOptions(delimiter), info: true }) as unknown as typeof rows;
  } catch (error) {
    // The parser's own message quotes the file, keys and all.
    throw fileError(path, skip + ((error as { lines?: number }).lines ?? 1), 'a quotation mark is not closed');
  }

  return rows.flatMap(({ record, info }) => {
    const line = skip + info.lines;
    if (!isSubscriber(record)) return [];
    const cells = columns.map((name, index) => ({ name, value: record[index] ?? '', line }));
    // Between spaces an empty cell cannot be seen, so a short row is out of step as well.
    const isOutOfStep =
      record.slice(columns.length).some(Boolean) || (delimiter === ' ' && record.length < columns.length);
    const fault = `the row has ${record.length} cells for ${columns.length} columns`;
    return [{ line, cells, fault: isOutOfStep ? fault : undefined }];
  });
}

function csvOptions(delimiter: string) {
  return { delimiter, record_delimiter: '\n', relax_quotes: true, relax_column_count: true, skip_empty_lines: true };
}

/** Takes away the padding of aligned columns, which would hide a cell's quotation marks. */
function tidy(line: string, delimiter: string): string {
  if (delimiter === ' ') return line.trim().replace(/\s+/g, ' ');
  // Each run of padding is tried only from its start.
  const padded = new RegExp(`(?:(?<![^\\S\\t])[^\\S\\t]+)?[${delimiter}][^\\S\\t]*`, 'g');
  return line.replace(padded, delimiter).replace(/^ +|(?<! ) +$/g, '');
}

function cellsIn(line: string, delimiter: string): string[] {
  const tidied = tidy(line, delimiter);
  // Setting up the parser costs as much as hundreds of cells, and this is tried on every line with every delimiter.
  if (!tidied.includes('"') || !tidied.includes(delimiter)) return tidied.split(delimiter);
  try {
    return parse(tidied, csvOptions(delimiter))[0] ?? [];
  } catch {
    // Enough to know it for a row, whose fault is then reported.
    return line.split(delimiter);
  }
}

/** Titles, rules, totals, comments and repeated headers are not. */
function isSubscriber(cells: string[]): boolean {
  const isLongNumber = (cell: string): boolean => /^[="' ]*(?! )(imsi-|0x)?[\da-f .,+]{13,}["']*$|\dE\+\d/i.test(cell);
  return !/^#(?!\d+$)/.test(cells[0] ?? '') && cells.some(isLongNumber);
}

function findHeader(lines: string[]): Layout | undefined {
  const mentions = [...lines.entries()].filter(([, line]) => /imsi|supi/i.test(line));
  for (const delimiter of DELIMITERS) {
    const headers = mentions
      .map(([index, line]) => ({ delimiter, columns: cellsIn(line.replace(/^#\s*/, ''), delimiter), skip: index + 1 }))
      .filter(({ columns }) => columns.length > 1 && columns.map(fieldNamed).includes('imsi'));
    // A title may name the IMSI too, so the header is the one right above the rows.
    const header = headers.find(({ skip }, index) =>
      lines.slice(skip, headers[index + 1]?.skip).some((line) => isRowOf(cellsIn(line, delimiter))),
    );
    if (header) return header;
  }
  return undefined;
}

function isRowOf(cells: string[]): boolean {
  return cells.length > 1 && isSubscriber(cells);
}

/** With no header to go by, the row must have pySim's shape: eight cells, with the MCC and MNC third and fourth. */
function findPysimRow(lines: string[]): Layout | undefined {
  const longLines = lines.filter((line) => line.length > PYSIM_COLUMNS.length);
  for (const delimiter of DELIMITERS) {
    const fits = longLines.some((line) => {
      const cells = cellsIn(line, delimiter);
      const hasPlmn = cells.slice(2, 4).every((cell) => /^\W*\d{1,3}(\.0)?\W*$/.test(cell));
      return cells.length >= 8 && !cells.slice(8).some(Boolean) && hasPlmn && isSubscriber(cells);
    });
    if (!fits) continue;
    // A damaged row before it is no title: to skip it would leave another subscriber as the only one.
    return { delimiter, columns: PYSIM_COLUMNS, skip: lines.findIndex((line) => isRowOf(cellsIn(line, delimiter))) };
  }
  return undefined;
}

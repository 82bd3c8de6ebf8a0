// The results of `doctor` and `check`, which are shown alike.
import type { ImsError } from '../../src/index.js';
import { type OutputOptions, show } from './output.js';
import type { Conclusion } from './report/page.js';

const STATUSES = ['ok', 'warning', 'failed', 'skipped'] as const;

export interface Result {
  name: string;
  status: (typeof STATUSES)[number];
  detail: string;
  fix?: string;
  /** Of the error behind it. */
  code?: string;
}

export function ok(name: string, detail: string): Result {
  return { name, status: 'ok', detail };
}

export function skipped(name: string, detail: string): Result {
  return { name, status: 'skipped', detail };
}

export function failure(name: string, { message, hint, code, networkText }: ImsError): Result {
  const said = networkText && !message.includes(networkText) ? `. The network said: ${networkText}` : '';
  return { name, status: 'failed', detail: message + said, fix: hint, code };
}

export function showResult(flags: OutputOptions, result: Result): void {
  const { name, status, detail, fix } = result;
  const lead = `${(status === 'failed' ? 'FAILED' : status).padEnd(9)}${name.padEnd(15)} `;
  show(flags, 'result', result, [lead + detail, ...(fix ? [`${' '.repeat(lead.length)}Next: ${fix}`] : [])]);
}

/** Prints the totals and sets the exit status. */
export function conclude(flags: OutputOptions, results: readonly Result[]): Conclusion {
  const counts = STATUSES.map((name) => [name, results.filter(({ status }) => status === name).length] as const);
  const headline = counts
    .filter(([, count]) => count > 0)
    .map(([name, count]) => `${count} ${name}${name === 'warning' && count > 1 ? 's' : ''}`)
    .join(', ');
  const isGood = results.every(({ status }) => status !== 'failed');
  show(flags, 'summary', Object.fromEntries(counts), ['', headline]);
  if (!isGood) process.exitCode = 1;
  return { isGood, headline, results };
}

import { carrierOf, printable, type TracedMessage } from './trace.js';

const MARGIN = 15;
const WIDTH = 44;

const portOf = (endpoint: string): string => endpoint.slice(endpoint.lastIndexOf(':'));

export function ladderHeading(): string {
  return `${'UE'.padStart(MARGIN + 2)}${' '.repeat(WIDTH - 2)}P-CSCF`;
}

/** One rung: a double line for a message inside ESP or TLS, a single one for clear text. */
export function ladderRung(message: TracedMessage, milliseconds: number): string {
  const line = message.protected ? '=' : '-';
  const label = ` ${printable(message.summary).slice(0, WIDTH - 8)} `;
  const shaft = (line.repeat(3) + label).padEnd(WIDTH - 1, line);
  const arrow = message.direction === 'sent' ? `${shaft}>` : `<${shaft.slice(1)}${line}`;
  const left = `${String(Math.round(milliseconds)).padStart(5)} ms ${portOf(message.local).padStart(6)}`;
  return `${left} |${arrow}| ${portOf(message.remote).padEnd(6)} ${carrierOf(message)}`;
}

export function ladderNote(text: string): string {
  return `${' '.repeat(MARGIN)} | ${printable(text)}`;
}

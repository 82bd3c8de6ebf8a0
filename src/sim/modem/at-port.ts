import type { Clock } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import type { OpenLine, SerialLine } from './serial-line.js';

export interface Reply {
  /** All that came before the final result, echo and unsolicited lines included. */
  lines: string[];
  /** Absent after OK. The number or text of a +CME ERROR, else `ERROR`. */
  error?: string;
}

interface Pending {
  command: string;
  lines: string[];
  settle(result: Reply | ImsError): void;
}

/** A card may take seconds over AUTHENTICATE. */
const DEADLINE = 10_000;
const LONGEST_LINE = 4096;
const MOST_LINES = 1024;
const FINAL_RESULT = /^(?:OK|(ERROR|COMMAND NOT SUPPORT)|\+CM[ES] ERROR: *(.*))$/;
/** Every modem has it (TS 27.007 9.1), and no other answer looks like its answer. */
const MARKER = 'AT+CMEE?';
const MARKER_ANSWER = /^\+CMEE: *(\d)/;

/** A command without its arguments, which may hold a PIN. */
function nameOf(command: string): string {
  return command.replace(/=.*/, '');
}

/** The groups of the last line that matches, since an unsolicited one of the same name may come first. */
export function answerIn({ lines }: Reply, pattern: RegExp): (string | undefined)[] {
  return pattern.exec(lines.findLast((line) => pattern.test(line)) ?? '')?.slice(1) ?? [];
}

/** AT commands over a serial line (V.250). The caller sends one at a time, and none is ever sent again. */
export class AtPort {
  private line?: SerialLine;
  private partial = '';
  private pending?: Pending;
  /** False while an answer to an earlier command, ours or another program's, may still be on its way. */
  private isInStep = false;

  constructor(
    private readonly openLine: OpenLine,
    private readonly clock: Clock,
    private readonly onUnsolicited: (line: string) => void,
  ) {}

  /** Opens the line if need be. */
  async send(command: string): Promise<Reply> {
    if (!/^AT[ -:<-~]*$/.test(command)) throw new ImsError('internal', 'An AT command must be one line of plain text');
    this.line ??= await this.open();
    if (!this.isInStep) {
      const [errorStyle] = answerIn(await this.exchange(MARKER), MARKER_ANSWER);
      this.isInStep = true;
      // Without this, a missing SIM and a missing feature are both just ERROR.
      if (errorStyle === '0') await this.exchange('AT+CMEE=1');
    }
    return this.exchange(command);
  }

  async close(): Promise<void> {
    const { line } = this;
    this.line = undefined;
    this.partial = '';
    this.isInStep = false;
    this.pending?.settle(lostError());
    await line?.close();
  }

  private async open(): Promise<SerialLine> {
    const line: SerialLine = await this.openLine({
      onData: (text) => this.receive(text),
      onLoss: () => this.line === line && void this.close(),
    });
    return line;
  }

  private exchange(command: string): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (!this.line) return reject(lostError());
      const settle = (result: Reply | ImsError): void => {
        deadline.cancel();
        this.pending = undefined;
        if (result instanceof ImsError) reject(result);
        else resolve(result);
      };
      const deadline = this.clock.after(DEADLINE, () =>
        this.giveUp(`did not answer ${nameOf(command)} in ${DEADLINE / 1000} s`),
      );
      this.pending = { command, lines: [], settle };
      this.line.write(`${command}\r`);
    });
  }

  private giveUp(problem: string): void {
    this.isInStep = false;
    const hint = "Check that this is the modem's AT port, and that no other program reads it.";
    this.pending?.settle(new ImsError('sim-failure', `The modem ${problem}`, { hint }));
  }

  private receive(text: string): void {
    for (const [index, piece] of text.split(/[\r\n]/).entries()) {
      if (index > 0) this.endLine();
      this.partial += piece.slice(0, LONGEST_LINE - this.partial.length);
    }
  }

  private endLine(): void {
    const line = this.partial.trim();
    this.partial = '';
    if (line) this.take(line);
  }

  private take(line: string): void {
    const { pending } = this;
    const final = FINAL_RESULT.exec(line);
    if (!final) {
      if (pending && pending.lines.push(line) > MOST_LINES)
        this.giveUp(`sent over ${MOST_LINES} lines in answer to ${nameOf(pending.command)}`);
      if (!pending || !line.includes(/\+\w+/.exec(pending.command)?.[0] ?? pending.command)) this.onUnsolicited(line);
    } else if (pending) {
      // A result is stale if it ends the marker's answer and we sent something else, or the other way round.
      const endsMarker = pending.lines.some((earlier) => MARKER_ANSWER.test(earlier));
      if (endsMarker === (pending.command === MARKER))
        pending.settle({ lines: pending.lines, error: final[1] ?? final[2] });
      else pending.lines = [];
    }
  }
}

function lostError(): ImsError {
  return new ImsError('sim-absent', 'The modem has gone, and the SIM with it', { hint: 'Plug the modem in again.' });
}

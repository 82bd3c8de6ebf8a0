import { checkKeys } from '../../client/checks.js';
import type { VirtualCard } from '../uicc/virtual-card.js';
import { AtInterpreter, type ModemTraits } from './at-interpreter.js';
import { openPseudoTerminal, type PseudoTerminal } from './pseudo-terminal.js';

export interface VirtualModemOptions extends ModemTraits {
  /** Default: the slot is empty. */
  card?: VirtualCard;
}

/** A modem's AT port on a pseudo-terminal. It needs socat, and keeps the process alive until `close()`. */
export class VirtualModem {
  readonly #interpreter: AtInterpreter;
  readonly #terminal: PseudoTerminal;

  private constructor(interpreter: AtInterpreter, terminal: PseudoTerminal) {
    this.#interpreter = interpreter;
    this.#terminal = terminal;
  }

  static async start(options: VirtualModemOptions = {}): Promise<VirtualModem> {
    checkKeys('VirtualModem.start()', options, ['card', 'atMethod', 'imei', 'pcscf', 'cell']);
    let terminal: PseudoTerminal | undefined;
    const interpreter = new AtInterpreter(options, (text) => terminal?.write(text));
    await interpreter.load(options.card);
    terminal = await openPseudoTerminal((text) => interpreter.receive(text));
    return new VirtualModem(interpreter, terminal);
  }

  /** What follows `at:` in the name of the SIM. */
  get device(): string {
    return this.#terminal.path;
  }

  insert(card: VirtualCard): Promise<void> {
    return this.#interpreter.load(card);
  }

  remove(): Promise<void> {
    return this.#interpreter.load(undefined);
  }

  /** To a client this is a modem that has been unplugged. */
  close(): Promise<void> {
    return this.#terminal.close();
  }
}

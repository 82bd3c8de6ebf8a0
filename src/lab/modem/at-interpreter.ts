import { oneOf, refuse } from '../../client/checks.js';
import { Queue } from '../../sim/waiting.js';
import type { VirtualCard } from '../uicc/virtual-card.js';
import { type AtCommand, CmeError } from './command-set.js';
import { type ModemNetwork, networkCommands } from './network-commands.js';
import { SimCommands } from './sim-commands.js';

export interface ModemTraits extends ModemNetwork {
  /** The only way in which it passes APDUs. Default: both. */
  atMethod?: 'cgla' | 'csim';
  imei?: string;
}

const LONGEST_COMMAND = 1024;

/** The virtual modem's end of the line (V.250), without the line itself. It starts with echo and plain errors. */
export class AtInterpreter {
  private readonly sim = new SimCommands();
  private readonly queue = new Queue();
  private readonly commands: AtCommand[];
  private readonly settings = { echo: '1', errors: '0' };
  private partial = '';

  constructor(
    traits: ModemTraits,
    private readonly write: (text: string) => void,
  ) {
    const { imei = '001000000000009' } = traits;
    if (typeof imei !== 'string' || !/^\d{15}$/.test(imei)) refuse('imei must be a string of 15 digits');
    const method = oneOf('atMethod', traits.atMethod, ['cgla', 'csim'] as const);
    const set = (change: Partial<typeof this.settings>): string[] => {
      Object.assign(this.settings, change);
      return [];
    };
    this.commands = [
      [/^$/, () => []],
      [/^E([01])$/, (echo) => set({ echo })],
      [/^\+CMEE=([012])$/, (errors) => set({ errors })],
      [/^\+CMEE\?$/, () => [`+CMEE: ${this.settings.errors}`]],
      [/^\+CGSN$/, () => [imei]],
      ...this.sim.general,
      ...(method ? this.sim[method] : [...this.sim.cgla, ...this.sim.csim]),
      ...networkCommands(traits),
    ];
  }

  receive(text: string): void {
    if (this.settings.echo === '1') this.write(text);
    const lines = (this.partial + text).split('\r');
    this.partial = lines.pop()?.slice(-LONGEST_COMMAND) ?? '';
    for (const line of lines) {
      const [, command] = /AT(.*)/.exec(line.toUpperCase()) ?? [];
      if (command !== undefined) void this.queue.run(async () => this.say(await this.answer(command)));
    }
  }

  /** Changes what is in the slot, and says so unasked as many modems do. */
  load(card: VirtualCard | undefined): Promise<void> {
    return this.queue.run(async () => {
      await this.sim.load(card);
      this.say([`+CPIN: ${card ? await this.sim.state() : 'NOT READY'}`]);
    });
  }

  private say(lines: string[]): void {
    this.write(lines.map((line) => `\r\n${line}\r\n`).join(''));
  }

  private async answer(command: string): Promise<string[]> {
    const [pattern, run] = this.commands.find(([candidate]) => candidate.test(command)) ?? [];
    try {
      return run ? [...(await run(...(pattern?.exec(command)?.slice(1) ?? []))), 'OK'] : ['ERROR'];
    } catch (error) {
      const { errors } = this.settings;
      if (!(error instanceof CmeError) || errors === '0') return ['ERROR'];
      return [`+CME ERROR: ${errors === '1' ? error.number : error.message}`];
    }
  }
}

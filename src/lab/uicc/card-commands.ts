import type { SimAdapter } from '../../sim/adapter.js';
import { type Command, INS, SW } from '../../sim/uicc/apdu.js';
import { CURRENT_APPLICATION, startsWith } from '../../sim/uicc/files.js';
import {
  type CardFile,
  controlParameters,
  type Directory,
  type ElementaryFile,
  isDirectory,
  PIN_REFERENCE,
} from './card-file.js';

/** Data with a normal ending, or else a status word. */
type Outcome = Buffer | number;

type CardCommand = Command & { data: Buffer };

interface Selection {
  directory: Directory;
  application?: Directory;
  file?: ElementaryFile;
}

export const PIN_TRIES = 3;
const LOGICAL_CHANNELS = [1, 2, 3];
const NO_DATA = 0x0c;

/** What the virtual card does with a command (TS 102 221 11.1), whichever protocol brought it. */
export class CardCommands {
  readonly #pin?: Buffer;
  private readonly channels = new Map<number, Selection>();
  private isVerified = false;

  constructor(
    private readonly root: Directory,
    private readonly aka: SimAdapter,
    pin: string | undefined,
    public triesLeft: number,
  ) {
    this.#pin = pin === undefined ? undefined : Buffer.from(pin.padEnd(8, '\xff'), 'latin1');
    this.reset();
  }

  reset(): void {
    this.isVerified = false;
    this.channels.clear();
    this.channels.set(0, { directory: this.root });
  }

  async run(channel: number, command: CardCommand): Promise<Outcome> {
    const selection = this.channels.get(channel);
    if (!selection) return SW.channelUnsupported;
    switch (command.ins) {
      case INS.select:
        return this.select(selection, command);
      case INS.readBinary:
      case INS.readRecord:
        return this.read(selection, command);
      case INS.verify:
        return this.verify(command);
      case INS.authenticate:
        return this.authenticate(selection, command);
      case INS.manageChannel:
        return this.manageChannel(command);
      case INS.status:
        return this.describe(selection.directory, command);
      default:
        return SW.unknownInstruction;
    }
  }

  private get isLocked(): boolean {
    return this.#pin !== undefined && !this.isVerified;
  }

  private describe(file: CardFile, { p2 }: Command): Outcome {
    return p2 === NO_DATA ? SW.ok : controlParameters(file, this.#pin !== undefined);
  }

  private select(selection: Selection, command: CardCommand): Outcome {
    const trail = this.find(selection, command);
    const target = trail.at(-1);
    if (!target) return SW.noFile;
    selection.directory = trail.filter((file) => file !== undefined).findLast(isDirectory) ?? selection.directory;
    selection.file = isDirectory(target) ? undefined : target;
    if (selection.directory.aid) selection.application = selection.directory;
    return this.describe(target, command);
  }

  /** The files on the way to the one that is named. */
  private find({ directory, application }: Selection, { p1, data }: CardCommand): (CardFile | undefined)[] {
    if (p1 === 0x04) {
      return [this.root.children.filter(isDirectory).find(({ aid }) => aid && startsWith(aid, data))];
    }
    if ((p1 !== 0x00 && p1 !== 0x08) || data.length % 2 || data.length === 0) return [];
    const trail: (CardFile | undefined)[] = [p1 === 0x08 ? this.root : directory];
    for (let offset = 0; offset < data.length; offset += 2) {
      const [parent, id] = [trail.at(-1), data.readUInt16BE(offset)];
      if (id === CURRENT_APPLICATION) trail.push(application);
      else if (id === this.root.id) trail.push(this.root);
      else trail.push(parent && isDirectory(parent) ? parent.children.find((file) => file.id === id) : undefined);
    }
    return trail;
  }

  private read({ file }: Selection, { ins, p1, p2, le }: Command): Outcome {
    if (!file) return SW.noFileSelected;
    if (file.needsPin && this.isLocked) return SW.pinNeeded;
    const { content } = file;
    if (Array.isArray(content) !== (ins === INS.readRecord)) return SW.wrongStructure;
    if (Array.isArray(content)) return p2 === 0x04 ? (content[p1 - 1] ?? SW.noRecord) : SW.wrongParameters;
    const offset = p1 * 256 + p2;
    return offset < content.length ? content.subarray(offset, offset + (le || 256)) : SW.wrongOffset;
  }

  private verify({ p2, data }: CardCommand): Outcome {
    if (p2 !== PIN_REFERENCE) return SW.wrongParameters;
    if (this.triesLeft === 0) return SW.pinBlocked;
    // As real cards do, it gives the counter even while the PIN is disabled or verified.
    if (data.length === 0) return SW.wrongPin | this.triesLeft;
    if (data.length !== 8) return SW.wrongLength;
    if (!this.#pin) return SW.invalidated;
    this.isVerified = data.equals(this.#pin);
    this.triesLeft = this.isVerified ? PIN_TRIES : this.triesLeft - 1;
    return this.isVerified ? SW.ok : SW.wrongPin | this.triesLeft;
  }

  /** TS 31.102 7.1.1: it runs only while the application is the current directory. */
  private async authenticate({ directory }: Selection, { p2, data }: CardCommand): Promise<Outcome> {
    if (!directory.aid) return SW.conditionsUnmet;
    if (this.isLocked) return SW.pinNeeded;
    if (p2 !== 0x81) return SW.contextUnsupported;
    if (data.length !== 34 || data[0] !== 16 || data[17] !== 16) return SW.wrongLength;
    const [rand, autn] = [data.subarray(1, 17), data.subarray(18)];
    const result = await this.aka.authenticate({ rand, autn, application: 'usim' });
    if (result.outcome === 'mac-failure') return SW.badMac;
    const [tag, values] =
      result.outcome === 'success' ? [0xdb, [result.res, result.ck, result.ik]] : [0xdc, [result.auts]];
    return Buffer.from([tag, ...values.flatMap((value) => [value.length, ...value])]);
  }

  private manageChannel({ p1, p2 }: Command): Outcome {
    if (p1 === 0x80) return p2 !== 0 && this.channels.delete(p2) ? SW.ok : SW.wrongParameters;
    const free = LOGICAL_CHANNELS.find((number) => !this.channels.has(number));
    if (free === undefined) return SW.functionUnsupported;
    this.channels.set(free, { directory: this.root });
    return Buffer.from([free]);
  }
}

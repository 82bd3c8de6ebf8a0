import { checkKeys, oneOf, refuse } from '../../client/checks.js';
import { checkCredentials, type SimCredentials } from '../../sim/credentials.js';
import { SoftwareSim } from '../../sim/software-sim.js';
import { memorySqnStore } from '../../sim/sqn.js';
import { INS, SW } from '../../sim/uicc/apdu.js';
import { CardCommands, PIN_TRIES } from './card-commands.js';
import { uint16 } from './card-file.js';
import { type CardContents, personalise } from './personalise.js';

export interface VirtualCardOptions extends CardContents {
  /** Default `T=0`, which answers through 61xx and 6Cxx. `T=1` answers at once. */
  protocol?: 'T=0' | 'T=1';
  /** Default: the PIN is disabled. */
  pin?: string;
  /** Default 3. */
  pinTriesLeft?: number;
}

const KEYS = ['protocol', 'pin', 'pinTriesLeft', 'iccid', 'pcscf', 'smsc', 'smscUri', 'files'];
/** Each offers the one protocol, and all supply voltages (TS 102 221 6.3). */
const ATRS = { 'T=0': '3b80801fc7d8', 'T=1': '3b80811fc7d9' };
const MORE_DATA = 0x6100;
const WRONG_LE = 0x6c00;

/** A UICC in software, with a USIM and, if the credentials have its identities, an ISIM. */
export class VirtualCard {
  readonly protocol: 'T=0' | 'T=1';
  readonly #commands: CardCommands;
  /** What GET RESPONSE may fetch. Any other command loses it. */
  #waiting?: { channel: number; data: Buffer };

  constructor(credentials: SimCredentials, options: VirtualCardOptions = {}) {
    checkKeys('VirtualCard', options, KEYS);
    const { pin, pinTriesLeft } = options;
    if (pin !== undefined && !(typeof pin === 'string' && /^\d{4,8}$/.test(pin))) {
      refuse('pin must be a string of 4 to 8 digits');
    }
    const checked = checkCredentials(credentials, 'VirtualCard');
    this.protocol = oneOf('protocol', options.protocol, ['T=0', 'T=1'] as const) ?? 'T=0';
    this.#commands = new CardCommands(
      personalise(checked.profile, options),
      new SoftwareSim(checked, memorySqnStore()),
      pin,
      oneOf('pinTriesLeft', pinTriesLeft, [0, 1, 2, 3]) ?? PIN_TRIES,
    );
  }

  get pinTriesLeft(): number {
    return this.#commands.triesLeft;
  }

  get atr(): Buffer {
    return Buffer.from(ATRS[this.protocol], 'hex');
  }

  /** Forgets the selected files, the channels and that the PIN was given. */
  reset(): void {
    this.#waiting = undefined;
    this.#commands.reset();
  }

  /** Answers one APDU with data and a status word. */
  async transmit(apdu: Uint8Array): Promise<Buffer> {
    const outcome = await this.#answer(Buffer.from(apdu));
    return typeof outcome === 'number' ? uint16(outcome) : outcome;
  }

  async #answer(apdu: Buffer): Promise<Buffer | number> {
    const [cla = 0, ins = 0, p1 = 0, p2 = 0, p3 = 0] = apdu;
    const waiting = this.#waiting;
    this.#waiting = undefined;
    const isT0 = this.protocol === 'T=0';
    const data = apdu.subarray(5, 5 + p3);
    const lengths = isT0 ? [5, 5 + p3] : [4, 5, 5 + p3, 6 + p3];
    if (!lengths.includes(apdu.length)) return SW.wrongLength;
    if ((cla & 0xfc) !== (ins === INS.status ? 0x80 : 0x00)) return SW.unknownClass;
    const channel = cla & 0x03;
    if (ins === INS.getResponse) return waiting?.channel === channel ? this.#handOut(waiting, p3) : SW.conditionsUnmet;

    const outcome = await this.#commands.run(channel, { ins, p1, p2, data, le: p3 });
    if (typeof outcome === 'number') return outcome;
    if (isT0 && data.length > 0) return this.#offer(channel, outcome);
    if (isT0 && outcome.length !== (p3 || 256)) return WRONG_LE | (outcome.length & 0xff);
    return Buffer.concat([outcome, uint16(SW.ok)]);
  }

  #offer(channel: number, data: Buffer): number {
    if (data.length === 0) return SW.ok;
    this.#waiting = { channel, data };
    return MORE_DATA | (data.length & 0xff);
  }

  /** TS 102 221 7.3.1.1.5 */
  #handOut(waiting: { channel: number; data: Buffer }, le: number): Buffer | number {
    const { channel, data } = waiting;
    const wanted = le || 256;
    if (wanted <= data.length) {
      return Buffer.concat([data.subarray(0, wanted), uint16(this.#offer(channel, data.subarray(wanted)))]);
    }
    this.#waiting = waiting;
    return WRONG_LE | data.length;
  }
}

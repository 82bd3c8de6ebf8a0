import { ImsError } from '../../base/errors.js';

/** Every instruction that is ever sent (TS 102 221 10.1.2). None of them writes to a file. */
export const INS = {
  select: 0xa4,
  readBinary: 0xb0,
  readRecord: 0xb2,
  getResponse: 0xc0,
  verify: 0x20,
  authenticate: 0x88,
  manageChannel: 0x70,
  status: 0xf2,
} as const;

/** TS 102 221 10.2.1, and TS 31.102 7.3.1 for 98xx. */
export const SW = {
  ok: 0x9000,
  endOfFile: 0x6282,
  deactivated: 0x6283,
  /** The last digit is the number of tries left. */
  wrongPin: 0x63c0,
  wrongLength: 0x6700,
  channelUnsupported: 0x6881,
  wrongStructure: 0x6981,
  pinNeeded: 0x6982,
  pinBlocked: 0x6983,
  invalidated: 0x6984,
  conditionsUnmet: 0x6985,
  noFileSelected: 0x6986,
  appletRefused: 0x6999,
  functionUnsupported: 0x6a81,
  noFile: 0x6a82,
  noRecord: 0x6a83,
  wrongParameters: 0x6a86,
  wrongOffset: 0x6b00,
  unknownInstruction: 0x6d00,
  unknownClass: 0x6e00,
  toolkitBusy: 0x9300,
  badMac: 0x9862,
  contextUnsupported: 0x9864,
} as const;

export interface Command {
  ins: number;
  p1: number;
  p2: number;
  data?: Uint8Array;
  /** The bytes wanted back, 0 standing for up to 256. Absent if none are. */
  le?: number;
}

export interface Response {
  data: Buffer;
  status: number;
}

/** All that a reader or modem has to provide. */
export interface ApduLink {
  readonly protocol: 'T=0' | 'T=1';
  /** Sends one APDU once, and resolves with the data and status word as the card gave them. */
  transmit(apdu: Buffer): Promise<Buffer>;
}

const MORE_DATA = 0x61;
const WRONG_LE = 0x6c;
/** Normal endings that also announce a toolkit command or a data transfer, which are the modem's business. */
const NORMAL_ENDINGS = [0x91, 0x92];
const MOST_STEPS = 32;

/** TS 102 221 10.1.1 */
function classByte(channel: number): number {
  return channel < 4 ? channel : 0x40 | (channel - 4);
}

function encode(protocol: ApduLink['protocol'], channel: number, { ins, p1, p2, data, le }: Command): Buffer {
  const body = data ? [data.length, ...data] : [];
  // T=0 has its length byte even where no length is meant.
  if (le !== undefined || (protocol === 'T=0' && !data)) body.push(le ?? 0);
  return Buffer.from([classByte(channel), ins, p1, p2, ...body]);
}

/** Sends a command and collects its whole response (TS 102 221 7.3.1.1), all on one logical channel. */
export async function exchange(link: ApduLink, channel: number, command: Command): Promise<Response> {
  const parts: Buffer[] = [];
  // T=0 has one length byte, so a command with data cannot carry Le too.
  let next = link.protocol === 'T=0' && command.data ? { ...command, le: undefined } : command;
  let mayCorrectLe = command.le !== undefined;
  for (let step = 0; step < MOST_STEPS; step++) {
    const answer = await link.transmit(encode(link.protocol, channel, next));
    if (answer.length < 2) throw new ImsError('sim-failure', 'The SIM answered without a status word');
    const status = answer.readUInt16BE(answer.length - 2);
    const [sw1, sw2] = [status >> 8, status & 0xff];
    // The card has not run a command that it answers so, and may be sent it again.
    if (sw1 === WRONG_LE && mayCorrectLe) {
      next = { ...next, le: sw2 };
      mayCorrectLe = false;
      continue;
    }
    parts.push(answer.subarray(0, -2));
    if (sw1 !== MORE_DATA) return { data: Buffer.concat(parts), status: NORMAL_ENDINGS.includes(sw1) ? SW.ok : status };
    next = { ins: INS.getResponse, p1: 0, p2: 0, le: sw2 };
    mayCorrectLe = true;
  }
  throw new ImsError('sim-failure', `The SIM had not finished its response after ${MOST_STEPS} steps`);
}

/** The card or its modem will not do this, and would say the same next time. */
export class Refusal extends ImsError {}

/** For what need not be there, or be open to us. A fault of the link still counts. */
export async function unlessRefused<T>(attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** For a status word that the caller has no use for. */
export function cardFailure(doing: string, status: number): ImsError {
  const message = `${doing}: the SIM answered ${hex16(status)}`;
  if (status === SW.toolkitBusy) return new ImsError('sim-busy', `${message}, so it is busy`, { hint: 'Try again.' });
  if (status === SW.pinNeeded) return new Refusal('pin-required', `${message}, so it wants a PIN or key`);
  if (status !== SW.unknownClass && status !== SW.unknownInstruction) return new Refusal('sim-failure', message);
  return new Refusal('sim-unsupported', `${message}, as a 2G SIM or a card of another kind does`);
}

export function hex16(value: number): string {
  return value.toString(16).toUpperCase().padStart(4, '0');
}

import { type ApduLink, SW } from '../../sim/uicc/apdu.js';
import { Channel } from '../../sim/uicc/channel.js';
import { AID_PREFIX, FROM_MF, USIM } from '../../sim/uicc/files.js';
import { cardLock, FIRST_PIN, type PinLock } from '../../sim/uicc/pin-lock.js';
import type { VirtualCard } from '../uicc/virtual-card.js';
import { type AtCommand, CmeError } from './command-set.js';

/** Session ids are not channel numbers, so that a client that takes them for such is found out. */
const FIRST_SESSION = 257;

function hexOf(bytes: Buffer): string {
  return bytes.toString('hex').toUpperCase();
}

/** The virtual modem's SIM slot, and the commands of TS 27.007 clause 8 that reach it. */
export class SimCommands {
  private card?: VirtualCard;
  private isLocked = false;
  private lastSession = FIRST_SESSION - 1;
  private readonly sessions = new Map<string, Channel>();

  readonly general: AtCommand[] = [
    [/^\+CPIN\?$/, async () => [`+CPIN: ${await this.state()}`]],
    [/^\+CPIN="(\d{4,8})"$/, (pin) => this.enterPin(pin)],
    [/^\+CPINR="SIM PIN"$/, async () => [`+CPINR: SIM PIN,${await this.lock().triesLeft()},3`]],
    [/^\+CRSM=176,12258,0,0,10$/, async () => [`+CRSM: ${SW.ok >> 8},0,"${await this.readFromMf(FROM_MF.iccid)}"`]],
  ];

  readonly csim: AtCommand[] = [
    [/^\+CSIM=(\d+),"((?:[\dA-F]{2})+)"$/, (length, apdu) => this.pass('CSIM', length, apdu)],
  ];

  readonly cgla: AtCommand[] = [
    [/^\+CUAD$/, async () => [`+CUAD: "${await this.readFromMf(FROM_MF.dir)}"`]],
    [/^\+CCHO="((?:[\dA-F]{2}){1,16})"$/, (aid) => this.openSession(Buffer.from(aid, 'hex'))],
    [
      /^\+CGLA=(\d+),(\d+),"((?:[\dA-F]{2})+)"$/,
      (id, length, apdu) => this.pass('CGLA', length, apdu, this.session(id).number),
    ],
    [/^\+CCHC=(\d+)$/, (id) => this.closeSession(id)],
  ];

  /** As a modem does at power-on, it selects the USIM on the basic channel and finds whether that is locked. */
  async load(card: VirtualCard | undefined): Promise<void> {
    this.card = card;
    this.sessions.clear();
    if (!card) return;
    card.reset();
    const basic = new Channel(card);
    await basic.selectApplication(AID_PREFIX.usim);
    this.isLocked = await basic.isLocked(USIM.imsi);
  }

  async state(): Promise<string> {
    const lock = this.lock();
    if (!this.isLocked) return 'READY';
    return (await lock.triesLeft()) === 0 ? 'SIM PUK' : 'SIM PIN';
  }

  private get link(): ApduLink {
    if (!this.card) throw new CmeError('SIM not inserted');
    return this.card;
  }

  private lock(): PinLock {
    return cardLock(new Channel(this.link), FIRST_PIN, undefined);
  }

  private async requireReady(): Promise<void> {
    const state = await this.state();
    if (state !== 'READY') throw new CmeError(state === 'SIM PIN' ? 'SIM PIN required' : 'SIM PUK required');
  }

  private async enterPin(pin: string): Promise<string[]> {
    if ((await this.state()) !== 'SIM PIN') throw new CmeError('operation not allowed');
    if (!(await this.lock().verify(pin))) throw new CmeError('incorrect password');
    this.isLocked = false;
    return [];
  }

  private async readFromMf(path: readonly number[]): Promise<string> {
    const basic = new Channel(this.link);
    const parts = path === FROM_MF.dir ? await basic.readRecords(path) : [await basic.readTransparent(path)];
    await basic.selectApplication(AID_PREFIX.usim);
    return parts.map((part) => (part ? hexOf(part) : '')).join('');
  }

  private async pass(name: string, length: string, digits: string, channel = 0): Promise<string[]> {
    await this.requireReady();
    if (Number(length) !== digits.length) throw new CmeError('incorrect parameters');
    const apdu = Buffer.from(digits, 'hex');
    apdu.writeUInt8(apdu.readUInt8(0) | channel);
    const response = hexOf(await this.link.transmit(apdu));
    return [`+${name}: ${response.length},"${response}"`];
  }

  private session(id: string): Channel {
    const session = this.sessions.get(id);
    if (!session) throw new CmeError(this.card ? 'incorrect parameters' : 'SIM not inserted');
    return session;
  }

  private async openSession(aid: Buffer): Promise<string[]> {
    await this.requireReady();
    const channel = await Channel.openLogical(this.link);
    if (!channel) throw new CmeError('memory full');
    if (!(await channel.selectApplication(aid))) {
      await channel.close();
      throw new CmeError('not found');
    }
    const id = String(++this.lastSession);
    this.sessions.set(id, channel);
    return [id];
  }

  private async closeSession(id: string): Promise<string[]> {
    await this.session(id).close();
    this.sessions.delete(id);
    // 8.46: the name alone, with no colon.
    return ['+CCHC'];
  }
}

import { ImsError } from '../../base/errors.js';
import type { AkaChallenge, AkaResult, SimApplication, SimProfile } from '../adapter.js';
import { unlessRefused } from './apdu.js';
import { runAka } from './authenticate.js';
import type { Channel } from './channel.js';
import { AID_PREFIX, CURRENT_APPLICATION, decodeDir, decodeIccid, FROM_MF, ISIM, startsWith, USIM } from './files.js';
import { type Card, onChannel } from './link.js';
import type { PinKeeper } from './pin-keeper.js';
import { cardLock, FIRST_PIN } from './pin-lock.js';
import { readIsim, readUsim } from './profile.js';

interface Directory {
  iccid?: string;
  aids: Buffer[];
}

/** Reading one shows whether the PIN is wanted. An empty VERIFY does not: cards may answer it alike either way. */
const GUARDED_FILE = { usim: USIM.imsi, isim: ISIM.impi };

async function readDirectory(channel: Channel): Promise<Directory> {
  const iccid = await unlessRefused(channel.readTransparent(FROM_MF.iccid));
  const records = await unlessRefused(channel.readRecords(FROM_MF.dir));
  return { iccid: iccid && decodeIccid(iccid), aids: records?.flatMap(decodeDir) ?? [] };
}

/** A card for the length of one hold. Nothing is carried over, so a reset or a swap in between does no harm. */
export class Uicc {
  private constructor(
    private readonly card: Card,
    private readonly directory: Directory,
    private readonly pins: PinKeeper,
  ) {}

  static async open(card: Card, pins: PinKeeper): Promise<Uicc> {
    if (card.deviceLock) await pins.unlock(card.deviceLock);
    return new Uicc(card, (await onChannel(card, undefined, readDirectory)) ?? { aids: [] }, pins);
  }

  async readProfile(): Promise<SimProfile> {
    const usim = await this.inApplication('usim', async (channel, pin) => ({ ...(await readUsim(channel)), pin }));
    const isim = await this.inApplication('isim', async (channel, pin) => ({ ...(await readIsim(channel)), pin }));
    if (!usim && !isim) throw new ImsError('sim-unsupported', 'The card has neither a USIM nor an ISIM');
    return {
      ...usim,
      isim: isim?.isim,
      iccid: this.directory.iccid,
      pin: usim?.pin === 'verified' ? usim.pin : (isim?.pin ?? usim?.pin),
      smscUri: isim?.smscUri ?? usim?.smscUri,
      ...(await this.card.describeDevice?.()),
    };
  }

  async authenticate(challenge: AkaChallenge): Promise<AkaResult> {
    const result = await this.inApplication(challenge.application, (channel) => runAka(channel, challenge));
    if (!result) throw new ImsError('sim-unsupported', `The card has no ${challenge.application.toUpperCase()}`);
    return result;
  }

  /** Runs `work` with the application selected and unlocked, if the card has it. */
  private async inApplication<T>(
    application: SimApplication,
    work: (channel: Channel, pin: SimProfile['pin']) => Promise<T>,
  ): Promise<T | undefined> {
    const { aids, iccid } = this.directory;
    const prefix = AID_PREFIX[application];
    // Where EF_DIR is missing or a modem hides it, the start of the AID has to do.
    const aid = aids.length > 0 ? aids.find((listed) => startsWith(listed, prefix)) : prefix;
    if (!aid) return undefined;
    return onChannel(this.card, aid, async (channel) => {
      const { pin } = (await unlessRefused(channel.select(CURRENT_APPLICATION))) ?? {};
      if (pin === 'disabled') return work(channel, pin);
      const isLocked = await channel.isLocked(GUARDED_FILE[application]);
      if (isLocked) await this.pins.unlock(cardLock(channel, pin ?? FIRST_PIN, iccid));
      return work(channel, isLocked || pin !== undefined ? 'verified' : undefined);
    });
  }
}

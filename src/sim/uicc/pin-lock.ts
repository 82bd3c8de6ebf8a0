import { cardFailure, INS, SW } from './apdu.js';
import type { Channel } from './channel.js';

/** A PIN that stands in the way, on the card or in the modem that holds it. */
export interface PinLock {
  readonly iccid?: string;
  /** Which of the card's PINs it is. */
  readonly reference: number;
  /** Costs no try. Undefined if the counter cannot be read. */
  triesLeft(): Promise<number | undefined>;
  /** Resolves with whether the PIN was accepted. */
  verify(pin: string): Promise<boolean>;
}

export const FIRST_PIN = 0x01;

/** TS 102 221 11.1.9: VERIFY without data reads the counter. */
export async function readTriesLeft(channel: Channel, reference: number): Promise<number | undefined> {
  const { status } = await channel.send({ ins: INS.verify, p1: 0, p2: reference });
  if (status === SW.pinBlocked) return 0;
  return (status & 0xfff0) === SW.wrongPin ? status & 0x0f : undefined;
}

export function cardLock(channel: Channel, reference: number, iccid: string | undefined): PinLock {
  return {
    iccid,
    reference,
    triesLeft: () => readTriesLeft(channel, reference),
    async verify(pin): Promise<boolean> {
      const data = Buffer.alloc(8, 0xff);
      data.write(pin, 'ascii');
      const { status } = await channel.send({ ins: INS.verify, p1: 0, p2: reference, data });
      if (status === SW.ok) return true;
      if ((status & 0xfff0) === SW.wrongPin || status === SW.pinBlocked) return false;
      throw cardFailure('Verifying the PIN', status);
    },
  };
}

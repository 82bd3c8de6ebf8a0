import type { SimProfile } from '../adapter.js';
import { ignore } from '../waiting.js';
import type { Channel } from './channel.js';
import type { PinLock } from './pin-lock.js';

/** A reader or a modem. It keeps the process alive only during `hold` and while watched. */
export interface CardLink {
  /** Runs `work` with the card to itself. Between two holds the card may be reset or swapped. */
  hold<T>(work: (card: Card) => Promise<T>): Promise<T>;
  /** Reports each card that it finds, one that is already there too, and the loss of one. Returns how to stop. */
  watch(onChange: (present: boolean) => void): () => void;
  /** Resolves once the device is let go. */
  close?(): Promise<void>;
}

export interface Card {
  /** A channel with this application selected, or undefined if there is none such. Without an AID, any channel. */
  openChannel(aid?: Buffer): Promise<Channel | undefined>;
  /** Present if the device wants the PIN itself before it passes anything to the card. */
  readonly deviceLock?: PinLock;
  describeDevice?(): Promise<Pick<SimProfile, 'imei' | 'network'>>;
}

/** Runs `work` on a channel, if it can be had, and closes it: a card may have only three. */
export async function onChannel<T>(
  card: Card,
  aid: Buffer | undefined,
  work: (channel: Channel) => Promise<T>,
): Promise<T | undefined> {
  const channel = await card.openChannel(aid);
  try {
    return channel && (await work(channel));
  } finally {
    // A challenge that has been answered cannot be put again, so its result outweighs a failure here.
    await channel?.close().catch(ignore);
  }
}

/** Hands the channel on with the application selected, or closes it. */
export async function withApplication(channel: Channel, aid: Buffer | undefined): Promise<Channel | undefined> {
  let isSelected = false;
  try {
    isSelected = !aid || (await channel.selectApplication(aid)) !== undefined;
    return isSelected ? channel : undefined;
  } finally {
    if (!isSelected) await channel.close().catch(ignore);
  }
}

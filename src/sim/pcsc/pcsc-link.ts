import type { Clock, Timer } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import { systemClock } from '../../base/system-clock.js';
import { requireOptional } from '../optional-package.js';
import { type ApduLink, INS } from '../uicc/apdu.js';
import { Channel } from '../uicc/channel.js';
import { type Card, type CardLink, withApplication } from '../uicc/link.js';
import { pause } from '../waiting.js';
import type { Connection, Context, PcscBinding, Reader } from './binding.js';
import { CARD_WAS_RESET, concernsOneReader, pcscFailure, resultOf, SHARING_VIOLATION } from './failures.js';

const BUSY_RETRIES = 20;
const RETRY_PAUSE = 250;
const REMOVAL_DELAY = 1000;
/** How soon a new reader, or a service that has come back, is noticed. A card is noticed at once. */
const RELIST_INTERVAL = 2000;
/** While our card is there, no new reader matters. Listing blocks the event loop, for 400 ms if any card is mute. */
const SETTLED_RELIST_INTERVAL = 60_000;
const MOST_LISTINGS = 3;

export function openPcscLink(readerName?: string): CardLink {
  return new PcscLink(requireOptional('smartcard'), readerName, systemClock);
}

/** The upper half of a reader's state counts insertions and removals, so even a quick swap changes this. */
function insertionOf({ name, state }: Reader): string {
  return `${state >>> 16} ${name}`;
}

/** If any reader is unplugged between listing the names and asking for their states, the binding gives 0 for all. */
function readersOf(context: Context): Reader[] {
  for (let listings = 1; ; listings++) {
    const readers = context.listReaders();
    if (listings === MOST_LISTINGS || readers.every(({ state }) => state !== 0)) return readers;
  }
}

function namesOf(readers: Reader[]): string {
  return readers.map(({ name }) => JSON.stringify(name)).join(', ');
}

/** For letting go of what may be gone already. */
function quietly(release: () => void): void {
  try {
    release();
  } catch {}
}

export class PcscLink implements CardLink {
  /** The insertion whose card was used last. */
  private inUse?: string;

  constructor(
    private readonly pcsc: PcscBinding,
    private readonly readerName: string | undefined,
    private readonly clock: Clock,
  ) {}

  async hold<T>(work: (card: Card) => Promise<T>): Promise<T> {
    let context: Context | undefined;
    try {
      context = new this.pcsc.Context();
      let passedOver: unknown;
      for (const reader of this.candidates(readersOf(context))) {
        try {
          return await this.holdIn(reader, work);
        } catch (error) {
          const wasMute = (reader.state & this.pcsc.SCARD_STATE_MUTE) !== 0;
          if (pcscFailure(error).code === 'sim-failure' && !wasMute) await this.throwIfRemoved(context, reader);
          if (!concernsOneReader(error)) throw error;
          passedOver ??= error;
          if (this.inUse === insertionOf(reader)) break;
        }
      }
      throw passedOver;
    } catch (error) {
      throw pcscFailure(error);
    } finally {
      quietly(() => context?.close());
    }
  }

  watch(onChange: (present: boolean) => void): () => void {
    let context: Context | undefined;
    let timer: Timer | undefined;
    let isStopped = false;
    let known: string[] = [];

    const observe = (readers: Reader[]): void => {
      const before = known;
      known = readers.filter((reader) => this.hasCard(reader)).map(insertionOf);
      // Another card's leaving is no news while ours is there.
      const ours = before.filter((insertion) => insertion === this.inUse);
      const watched = ours.length > 0 ? ours : before;
      if (watched.length > 0 && !watched.some((insertion) => known.includes(insertion))) onChange(false);
      if (!isStopped && known.some((insertion) => !before.includes(insertion))) onChange(true);
    };
    const look = (): void => {
      if (isStopped) return;
      let readers: Reader[] = [];
      quietly(() => {
        context ??= new this.pcsc.Context();
        readers = this.named(readersOf(context));
      });
      const hasOurs = readers.some((reader) => this.hasCard(reader) && insertionOf(reader) === this.inUse);
      const interval = hasOurs ? SETTLED_RELIST_INTERVAL : RELIST_INTERVAL;
      if (readers.length > 0) context?.waitForChange(readers, interval).then(look, lookLater);
      else lookLater();
      observe(readers);
    };
    const release = (): void => {
      timer?.cancel();
      quietly(() => context?.close());
      context = undefined;
    };
    // With a new context, since one does not survive a restart of the service.
    const lookLater = (): void => {
      release();
      if (!isStopped) timer = this.clock.after(RELIST_INTERVAL, look);
    };

    queueMicrotask(look);
    return () => {
      isStopped = true;
      release();
    };
  }

  /** A card that is pulled first shows as a failed command, and only at the service's next poll as gone. */
  private async throwIfRemoved(context: Context, reader: Reader): Promise<void> {
    for (let waited = 0; waited <= REMOVAL_DELAY; waited += RETRY_PAUSE) {
      if (!readersOf(context).some((now) => insertionOf(now) === insertionOf(reader) && this.hasCard(now))) {
        throw new ImsError('sim-absent', 'The card was removed');
      }
      await pause(this.clock, RETRY_PAUSE);
    }
  }

  private hasCard(reader: Reader): boolean {
    return (reader.state & this.pcsc.SCARD_STATE_PRESENT) !== 0;
  }

  /** The reader with just that name, else those whose names contain it. */
  private named(readers: Reader[]): Reader[] {
    const exact = readers.filter(({ name }) => name === this.readerName);
    const part = this.readerName?.toLowerCase() ?? '';
    return exact.length > 0 ? exact : readers.filter(({ name }) => name.toLowerCase().includes(part));
  }

  /** The readers to try, of which there is at least one. The card in use is kept for as long as it stays. */
  private candidates(all: Reader[]): Reader[] {
    if (all.length === 0) throw new ImsError('reader-absent', 'No card reader is plugged in');
    const named = this.named(all);
    if (named.length === 0) {
      const wanted = JSON.stringify(this.readerName);
      throw new ImsError('reader-absent', `No reader's name contains ${wanted}. The readers are ${namesOf(all)}`);
    }
    const loaded = named.filter((reader) => this.hasCard(reader));
    if (loaded.length === 0) throw new ImsError('sim-absent', `There is no card in ${namesOf(named)}`);
    const current = loaded.find((reader) => insertionOf(reader) === this.inUse);
    return current ? [current] : loaded;
  }

  private async holdIn<T>(reader: Reader, work: (card: Card) => Promise<T>, mayRepeat = true): Promise<T> {
    const card = await this.connect(reader);
    let hasLeftItsMark = false;
    const link: ApduLink = {
      protocol: card.protocol === this.pcsc.SCARD_PROTOCOL_T1 ? 'T=1' : 'T=0',
      transmit: (apdu) => {
        hasLeftItsMark ||= apdu[1] === INS.authenticate || apdu[1] === INS.verify;
        return card.transmit(apdu);
      },
    };
    try {
      const openChannel = async (aid?: Buffer): Promise<Channel | undefined> => {
        const channel = await withApplication(new Channel(link), aid);
        if (channel && aid) this.inUse = insertionOf(reader);
        return channel;
      };
      return await work({ openChannel });
    } catch (error) {
      if (resultOf(error) !== CARD_WAS_RESET || hasLeftItsMark || !mayRepeat) throw error;
    } finally {
      quietly(() => card.disconnect(this.pcsc.SCARD_LEAVE_CARD));
    }
    return this.holdIn(reader, work, false);
  }

  /** Exclusive, since the binding has no transactions, and a foreign command would lose a response or a selection. */
  private async connect(reader: Reader): Promise<Connection> {
    const { SCARD_SHARE_EXCLUSIVE, SCARD_PROTOCOL_T0, SCARD_PROTOCOL_T1 } = this.pcsc;
    for (let retries = 0; ; retries++) {
      try {
        return await reader.connect(SCARD_SHARE_EXCLUSIVE, SCARD_PROTOCOL_T0 | SCARD_PROTOCOL_T1);
      } catch (error) {
        if (resultOf(error) !== SHARING_VIOLATION || retries === BUSY_RETRIES) throw error;
        await pause(this.clock, RETRY_PAUSE);
      }
    }
  }
}

import type { Clock, Timer } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import { systemClock } from '../../base/system-clock.js';
import { requireOptional } from '../optional-package.js';
import type { Card, CardLink } from '../uicc/link.js';
import { Queue } from '../waiting.js';
import { AtPort } from './at-port.js';
import { describeModem } from './modem-facts.js';
import { type AtMethod, cardBehind, findMethod } from './passthrough.js';
import { type OpenLine, serialLineOpener } from './serial-line.js';
import { modemLock, readSimState, settledSimState } from './sim-state.js';

export interface ModemOptions {
  /** How APDUs reach a modem's SIM: AT+CCHO with AT+CGLA, or AT+CSIM. Default: the first that works. */
  atMethod?: 'cgla' | 'csim';
  /** Default 115200. A USB modem ignores it. */
  baudRate?: number;
}

/** TS 27.007 has no unsolicited line for a removal, so the modem is asked. */
const POLL_INTERVAL = 5000;
/** The makers' own lines, such as `+CPIN: NOT READY`, `+QSIMSTAT: 1,0` and `^SIMST: 255`, bring the question forward. */
const SIM_NEWS = /^[+^#%](?=\w+:)(CPIN:|QSS:|\w*SIM)/;

export function openModemLink(device: string, { atMethod, baudRate = 115_200 }: ModemOptions): CardLink {
  return new ModemLink(serialLineOpener(requireOptional('serialport'), device, baudRate), systemClock, atMethod);
}

interface Watch {
  onChange(present: boolean): void;
  wasPresent: boolean;
  /** Absent while a poll is under way. */
  nextPoll?: Timer;
}

/** The port is open only during a hold and while watched. */
export class ModemLink implements CardLink {
  private readonly port: AtPort;
  private readonly queue = new Queue();
  private method?: AtMethod;
  private watching?: Watch;

  constructor(
    openLine: OpenLine,
    private readonly clock: Clock,
    private readonly onlyMethod?: AtMethod,
  ) {
    this.port = new AtPort(openLine, clock, (line) => {
      if (SIM_NEWS.test(line) && this.watching?.nextPoll) this.poll(this.watching);
    });
  }

  hold<T>(work: (card: Card) => Promise<T>): Promise<T> {
    return this.queue.run(async () => {
      try {
        return await work(await this.findCard());
      } catch (error) {
        if (error instanceof ImsError && error.code === 'sim-absent') this.observe(false);
        throw error;
      } finally {
        await this.closeUnlessWatched();
      }
    });
  }

  watch(onChange: (present: boolean) => void): () => void {
    const watch: Watch = { onChange, wasPresent: false };
    this.watching = watch;
    this.poll(watch);
    return () => {
      watch.nextPoll?.cancel();
      this.watching = undefined;
      void this.close();
    };
  }

  close(): Promise<void> {
    return this.queue.run(() => this.closeUnlessWatched());
  }

  private async closeUnlessWatched(): Promise<void> {
    if (!this.watching) await this.port.close();
  }

  private async findCard(): Promise<Card> {
    const { port, clock } = this;
    const state = await settledSimState(port, clock);
    if (state === 'absent') throw new ImsError('sim-absent', 'The modem has no SIM');
    this.observe(true);
    if (state === 'puk') throw new ImsError('pin-blocked', "The SIM's PIN is blocked", { triesLeft: 0 });
    // Put off until the first channel, because a locked modem would fail the probes.
    let card: Card | undefined;
    return {
      deviceLock: state === 'pin' ? await modemLock(port, clock) : undefined,
      describeDevice: () => describeModem(port),
      openChannel: async (aid) => {
        this.method ??= await findMethod(port, this.onlyMethod);
        card ??= await cardBehind(port, this.method);
        return card.openChannel(aid);
      },
    };
  }

  private poll(watch: Watch): void {
    watch.nextPoll?.cancel();
    watch.nextPoll = undefined;
    void this.queue.run(async () => {
      if (this.watching !== watch) return;
      const isPresent = await this.isSimPresent();
      if (this.watching !== watch) return;
      watch.nextPoll = this.clock.after(POLL_INTERVAL, () => this.poll(watch));
      if (isPresent !== undefined) this.observe(isPresent);
    });
  }

  /** Undefined if the modem is busy or silent, which says nothing about the card. */
  private async isSimPresent(): Promise<boolean | undefined> {
    try {
      const state = await readSimState(this.port);
      return state === 'busy' ? undefined : state !== 'absent';
    } catch (error) {
      return error instanceof ImsError && ['sim-absent', 'reader-absent'].includes(error.code) ? false : undefined;
    }
  }

  private observe(isPresent: boolean): void {
    // The next card, or the next modem at this port, may take another method.
    if (!isPresent) this.method = undefined;
    const watch = this.watching;
    if (!watch || watch.wasPresent === isPresent) return;
    watch.wasPresent = isPresent;
    watch.onChange(isPresent);
  }
}

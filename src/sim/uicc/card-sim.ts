import { type ErrorCode, ImsError } from '../../base/errors.js';
import type { AkaChallenge, AkaResult, SimAdapter, SimProfile } from '../adapter.js';
import { Queue } from '../waiting.js';
import type { CardLink } from './link.js';
import { PinKeeper, type PinOptions, PinWanted } from './pin-keeper.js';
import { Uicc } from './uicc.js';

/** The USIM and the ISIM may each have a PIN. */
const MOST_PIN_REQUESTS = 2;
const DEVICE_GONE: readonly ErrorCode[] = ['reader-absent', 'pcsc-unavailable'];

/** A real card, in a reader or a modem. */
export class CardSim implements SimAdapter {
  readonly #link: CardLink;
  readonly #pins: PinKeeper;
  readonly #expectedImsi?: string;
  readonly #queue = new Queue();
  readonly #closing = new AbortController();
  readonly #watchers = new Set<(present: boolean) => void>();
  #stopWatching?: () => void;
  #wasRemoved = false;

  constructor(link: CardLink, options: PinOptions & { imsi?: string } = {}) {
    this.#link = link;
    this.#pins = new PinKeeper(options);
    this.#expectedImsi = options.imsi;
  }

  async readProfile(): Promise<SimProfile> {
    const profile = await this.#use((uicc) => uicc.readProfile());
    if (this.#expectedImsi === undefined || profile.imsi === this.#expectedImsi) return profile;
    throw new ImsError('identity-invalid', `The card's IMSI is ${profile.imsi ?? 'blank'}, not ${this.#expectedImsi}`);
  }

  async authenticate(challenge: AkaChallenge): Promise<AkaResult> {
    const { rand, autn, application } = challenge;
    if (rand?.length !== 16 || autn?.length !== 16 || !['usim', 'isim'].includes(application)) {
      throw new ImsError('invalid-option', 'A challenge has a rand and an autn of 16 bytes, and names usim or isim');
    }
    return this.#use((uicc) => uicc.authenticate(challenge));
  }

  watch(onChange: (present: boolean) => void): () => void {
    if (this.#closing.signal.aborted) return () => {};
    const watcher = (present: boolean): void => onChange(present);
    this.#watchers.add(watcher);
    this.#stopWatching ??= this.#link.watch((present) => {
      this.#wasRemoved = !present;
      for (const tell of [...this.#watchers]) tell(present);
    });
    return () => {
      this.#watchers.delete(watcher);
      if (this.#watchers.size === 0) this.#endWatch();
    };
  }

  /** Waits for a command in flight, so that its channel is closed too. */
  close(): Promise<void> {
    this.#closing.abort();
    this.#endWatch();
    return this.#queue.run(async () => {
      this.#pins.forgetPins();
      await this.#link.close?.();
    });
  }

  #endWatch(): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.#wasRemoved = false;
  }

  #use<T>(work: (uicc: Uicc) => Promise<T>): Promise<T> {
    const { signal } = this.#closing;
    return this.#queue.run(async () => {
      for (let requests = 0; ; requests++) {
        if (signal.aborted) throw new ImsError('invalid-state', 'The SIM is closed');
        try {
          return await this.#link.hold(async (card) => work(await Uicc.open(card, this.#pins)));
        } catch (error) {
          if (!(error instanceof PinWanted) || requests === MOST_PIN_REQUESTS) throw this.#explain(error);
          await this.#pins.ask(error, signal);
        }
      }
    });
  }

  /** A card that left together with its reader is waited for like any other that was removed. */
  #explain(error: unknown): unknown {
    if (!this.#wasRemoved || !(error instanceof ImsError) || !DEVICE_GONE.includes(error.code)) return error;
    return new ImsError('sim-absent', error.message, { hint: error.hint, cause: error });
  }
}

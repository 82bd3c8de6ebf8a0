import { type ErrorCode, ImsError } from '../../base/errors.js';
import type { PinLock } from './pin-lock.js';

export interface PinRequest {
  iccid?: string;
  /** Undefined if the card or modem does not tell. */
  triesLeft?: number;
  /** Aborts when the SIM is closed. */
  signal: AbortSignal;
}

export interface PinOptions {
  /** Called when a card wants its PIN. Return 4 to 8 digits, or undefined to decline. */
  pin?: (request: PinRequest) => string | undefined | Promise<string | undefined>;
  /** Consents to sending a PIN when a wrong one would, or might, block the card. */
  allowLastPinTry?: boolean;
}

function idOf({ iccid, reference }: PinLock): string {
  return `${iccid}/${reference}`;
}

function describeTries(triesLeft: number | undefined): string {
  if (triesLeft === undefined) return 'the tries left are unknown';
  return triesLeft === 1 ? '1 try is left' : `${triesLeft} tries are left`;
}

function pinError(code: ErrorCode, problem: string, triesLeft: number | undefined): ImsError {
  return new ImsError(code, `${problem}; ${describeTries(triesLeft)}`, { triesLeft });
}

/** Unwinds the hold on the card, so that no reader or port is held while a person types. */
export class PinWanted extends ImsError {
  constructor(
    readonly lock: PinLock,
    triesLeft: number | undefined,
  ) {
    super('pin-required', 'The SIM asks for a PIN again after it has accepted one', { triesLeft });
  }
}

/** Decides whether a PIN may be sent. It remembers a good one, since a card forgets at every reset. */
export class PinKeeper {
  // Private to the runtime, so that logging the SIM shows no PIN.
  readonly #options: PinOptions;
  readonly #pins = new Map<string, string>();
  /** Sent and not seen to be accepted, as `lock/pin`. */
  readonly #spent = new Set<string>();

  constructor(options: PinOptions) {
    this.#options = options;
  }

  /** @throws PinWanted if `ask` has to come first. */
  async unlock(lock: PinLock): Promise<void> {
    const id = idOf(lock);
    const pin = this.#pins.get(id);
    this.#pins.delete(id);
    const triesLeft = await lock.triesLeft();
    if (triesLeft === 0) throw pinError('pin-blocked', "The SIM's PIN is blocked", 0);
    if ((triesLeft ?? 1) === 1 && this.#options.allowLastPinTry !== true) {
      throw pinError('pin-last-try', 'The SIM needs its PIN, but a wrong one could block it', triesLeft);
    }
    if (pin === undefined) throw new PinWanted(lock, triesLeft);
    const attempt = `${id}/${pin}`;
    if (this.#spent.has(attempt)) {
      throw pinError('pin-rejected', 'The SIM did not accept this PIN before, so it was not sent again', triesLeft);
    }

    // Noted first: if the answer is lost, the card may still have counted the try.
    this.#spent.add(attempt);
    if (!(await lock.verify(pin))) {
      if (triesLeft === 1) throw pinError('pin-blocked', 'The SIM refused the PIN, which is now blocked', 0);
      throw pinError('pin-rejected', 'The SIM refused the PIN', triesLeft && triesLeft - 1);
    }
    this.#spent.delete(attempt);
    // Without an ICCID the next card could not be told from this one.
    if (lock.iccid) this.#pins.set(id, pin);
  }

  async ask({ lock, triesLeft }: PinWanted, signal: AbortSignal): Promise<void> {
    const pin = await unlessAborted(signal, async () => this.#options.pin?.({ iccid: lock.iccid, triesLeft, signal }));
    if (pin === undefined) throw pinError('pin-required', 'The SIM needs its PIN', triesLeft);
    if (typeof pin !== 'string' || !/^\d{4,8}$/.test(pin)) {
      throw pinError('pin-required', 'A PIN is a string of 4 to 8 digits, so this one was not sent', triesLeft);
    }
    this.#pins.set(idOf(lock), pin);
  }

  forgetPins(): void {
    this.#pins.clear();
  }
}

function unlessAborted<T>(signal: AbortSignal, start: () => Promise<T>): Promise<T | undefined> {
  if (signal.aborted) return Promise.resolve(undefined);
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(undefined);
    signal.addEventListener('abort', giveUp);
    start()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', giveUp));
  });
}

import { setImmediate as settle } from 'node:timers/promises';

export { settle };

/** The same bytes for the same seed (Mulberry32). */
export function seededRandom(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  const fraction = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return {
    fraction,
    bytes(count) {
      const bytes = Buffer.allocUnsafe(count);
      for (let i = 0; i < count; i++) bytes[i] = fraction() * 256;
      return bytes;
    },
    between: (min, max) => min + Math.floor(fraction() * (max - min + 1)),
    pick: (list) => list[Math.floor(fraction() * list.length)],
    chance: (probability) => fraction() < probability,
  };
}

/** Time that moves only when told to, straight from one timer to the next. */
export class VirtualTime {
  now = 0;
  /** Called after each timer and all that followed from it. */
  afterStep = () => {};
  /** The next one due is last. */
  #timers = [];

  after(delay, action) {
    if (!(delay >= 0)) throw new Error(`A timer was set for ${delay} ms`);
    const timer = { at: this.now + delay, action };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return {
      cancel: () => {
        const index = this.#timers.indexOf(timer);
        if (index >= 0) this.#timers.splice(index, 1);
      },
    };
  }

  sleep(delay) {
    return new Promise((resolve) => this.after(delay, resolve));
  }

  /** Runs for `duration`, or until `isDone`. Returns whether it was. */
  async run(duration, isDone = () => false) {
    const end = this.now + duration;
    for (let stepsAtOnce = 0; ; stepsAtOnce++) {
      await settle();
      this.afterStep();
      if (isDone()) return true;
      // Those two may have set something going.
      if (!(this.#timers.at(-1)?.at <= end)) await settle();
      const next = this.#timers.at(-1);
      if (!next || next.at > end) break;
      if (next.at > this.now) stepsAtOnce = 0;
      if (stepsAtOnce > 1000) throw new Error('spin: timers keep firing while no time passes');
      this.now = next.at;
      this.#timers.pop().action();
    }
    this.now = end;
    // The last afterStep may have set something going.
    await settle();
    return isDone();
  }

  /** Runs until a promise settles. */
  async finish(promise, limit = 3_600_000) {
    let isSettled = false;
    const done = () => {
      isSettled = true;
    };
    promise.then(done, done);
    if (!(await this.run(limit, () => isSettled))) throw new Error(`hang: still pending after ${limit / 1000} s`);
    return promise;
  }
}

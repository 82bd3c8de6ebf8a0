import type { Clock, Timer } from '../base/clock.js';
import { FRAME_TIME } from './codecs/formats.js';

/** After a longer stall the missed ticks are skipped, since a burst would only overflow the peer's buffer. */
const LONGEST_CATCH_UP = 200;

/** Ticks on a fixed grid, so that a late timer does not delay the next. Returns how to stop. */
export function startTicker(clock: Clock, onTick: (time: number) => void): () => void {
  let due = clock.now();
  let timer: Timer;
  const schedule = (): void => {
    due += FRAME_TIME;
    timer = clock.after(Math.max(0, due - clock.now()), () => {
      const lateness = clock.now() - due;
      const skipped = lateness > LONGEST_CATCH_UP ? lateness - (lateness % FRAME_TIME) : 0;
      due += skipped;
      const time = due;
      schedule();
      onTick(time);
    });
  };
  schedule();
  return () => timer.cancel();
}

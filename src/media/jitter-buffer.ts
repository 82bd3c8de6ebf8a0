// All times are in milliseconds. A frame's `start` is on the sender's clock, and transit is our clock minus that.
import { FRAME_TIME } from './codecs/formats.js';
import type { EncodedFrame } from './types.js';

export interface TimedFrame extends EncodedFrame {
  start: number;
  duration: number;
  /** Starts a talkspurt, so the gap before it was no loss. */
  followsPause: boolean;
}

/** How many packets' transit sets the delay, and the share of them that is too slow to wait for. */
const WINDOW = { least: 25, most: 250, outliers: 0.01 };
/** `first` holds until there is a measure of the path. */
const DELAY = { first: 40, margin: 10, longest: 400 };
/** A step in transit that no queue explains: the sender's timestamps have jumped. */
const JUMP = 1000;
/** Surplus delay is shed in pauses at once, and in speech a frame at a time, this far apart. */
const SHED_INTERVAL = 500;
const MOST_FRAMES = 200;

/** Puts frames in order and plays them as soon as recent packets suggest that is safe. */
export class JitterBuffer {
  late = 0;
  private frames: TimedFrame[] = [];
  private transits: number[] = [];
  private quickest = 0;
  private target = 0;
  /** The start of the next frame to play. */
  private cursor?: number;
  /** How far output has been produced, on our clock. */
  private playedUntil = 0;
  private newestEnd = Number.NEGATIVE_INFINITY;
  private shedAt = 0;
  private sinceMeasured = 0;

  /** `gap` fills a time with no frame. */
  constructor(private readonly output: { frame(frame: TimedFrame): void; gap(duration: number): void }) {}

  get delay(): number {
    return this.cursor === undefined ? 0 : Math.max(0, this.playedUntil - this.cursor - this.quickest);
  }

  reset(): void {
    this.frames = [];
    this.transits = [];
    this.cursor = undefined;
    this.newestEnd = Number.NEGATIVE_INFINITY;
  }

  /** The frames of one packet. */
  add(frames: readonly TimedFrame[], now: number): void {
    // Frames that are sent again for redundancy say nothing about the path.
    const fresh = frames.find(({ start }) => start >= this.newestEnd) ?? frames.at(-1);
    if (!fresh) return;
    const transit = now - fresh.start;
    if (Math.abs(transit - (this.transits.at(-1) ?? transit)) > JUMP) this.reset();
    this.measure(transit);
    if (this.cursor !== undefined && fresh.start < this.cursor) this.late++;
    for (const frame of frames) this.insert(frame);
  }

  /** Plays up to the end of the tick that starts at `time`. */
  play(time: number): void {
    if (this.cursor === undefined) {
      const [first] = this.frames;
      if (!first || time - first.start < this.target) return;
      this.cursor = first.start;
      this.playedUntil = time;
    }
    // After a stall of this process, the lost time is not made up.
    if (time - this.playedUntil > FRAME_TIME) this.playedUntil = time;
    while (this.cursor !== undefined && this.playedUntil < time + FRAME_TIME) this.step(this.cursor);
  }

  private step(cursor: number): void {
    const surplus = this.playedUntil - cursor - this.target;
    const [next] = this.frames;
    if (surplus < 0) {
      this.playedUntil += FRAME_TIME;
      this.output.gap(FRAME_TIME);
      return;
    }
    const frame = next && next.start <= cursor ? this.frames.shift() : undefined;
    const duration = frame?.duration ?? Math.min(FRAME_TIME, next ? next.start - cursor : FRAME_TIME);
    this.cursor = (frame?.start ?? cursor) + duration;
    const mayShed = !frame || surplus > DELAY.longest || this.playedUntil - this.shedAt >= SHED_INTERVAL;
    if (mayShed && surplus >= (frame ? 2 : 1) * FRAME_TIME + DELAY.margin) {
      this.shedAt = this.playedUntil;
      return;
    }
    this.playedUntil += duration;
    if (frame) this.output.frame(frame);
    else this.output.gap(duration);
  }

  private measure(transit: number): void {
    const { transits } = this;
    if (transits.push(transit) > WINDOW.most) transits.shift();
    // Worked out afresh when it may have to rise, and otherwise about twice a second.
    const isNew = transits.length <= WINDOW.least + 1;
    if (!isNew && transit + DELAY.margin <= this.target && ++this.sinceMeasured < WINDOW.least) return;
    this.sinceMeasured = 0;
    const sorted = Float64Array.from(transits).sort();
    this.quickest = sorted[0] ?? transit;
    const slowest = sorted.at(-1 - Math.floor(sorted.length * WINDOW.outliers)) ?? transit;
    const least = transits.length <= WINDOW.least ? this.quickest + DELAY.first : this.quickest;
    this.target = Math.min(Math.max(slowest + DELAY.margin, least), this.quickest + DELAY.longest);
  }

  private insert(frame: TimedFrame): void {
    this.newestEnd = Math.max(this.newestEnd, frame.start + frame.duration);
    if (frame.data.length === 0 || frame.start < (this.cursor ?? frame.start)) return;
    const before = this.frames.findLastIndex(({ start }) => start <= frame.start);
    if (this.frames[before]?.start === frame.start) return;
    this.frames.splice(before + 1, 0, frame);
    if (this.frames.length > MOST_FRAMES) this.frames.shift();
  }
}

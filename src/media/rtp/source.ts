import { sequenceLead } from './packet.js';
import { ReplayList } from './replay-list.js';
import type { ReceptionReport } from './rtcp.js';

const LONGEST_DROPOUT = 3000;
/** Milliseconds. A larger step in transit is a jump in the timestamps. */
const LONGEST_JITTER = 5000;

/** Loss and jitter of one synchronisation source (RFC 3550 A.1, A.3 and A.8). */
export class Source {
  /** Milliseconds. */
  jitter = 0;
  rate?: number;
  private seen = new ReplayList();
  private first = 0;
  private received = 0;
  private lostEarlier = 0;
  private restartsWith?: number;
  private reported = { expected: 0, received: 0 };
  private latest?: { timestamp: number; start: number; transit: number };

  constructor(readonly ssrc: number) {}

  get lost(): number {
    return this.lostEarlier + this.expected - this.received;
  }

  count(sequence: number): 'newest' | 'older' | 'duplicate' {
    if (this.received === 0) return this.restart(sequence);
    const lead = sequenceLead(sequence, this.seen.highest);
    const index = this.seen.highest + lead;
    if (lead > LONGEST_DROPOUT || (lead < 0 && this.seen.isTooOld(index))) {
      // Two in a row show that the sender has renumbered.
      if (sequence === this.restartsWith) return this.restart(sequence);
      this.restartsWith = (sequence + 1) & 0xffff;
      return 'older';
    }
    if (this.seen.has(index)) return 'duplicate';
    this.seen.add(index);
    this.first = Math.min(this.first, index);
    this.received++;
    return lead > 0 ? 'newest' : 'older';
  }

  /** Measures jitter, and returns the timestamp in milliseconds on a line that does not wrap. */
  place(timestamp: number, rate: number, now: number): number {
    const latest = rate === this.rate ? this.latest : undefined;
    const start = latest ? latest.start + (((timestamp - latest.timestamp) | 0) * 1000) / rate : 0;
    const transit = now - start;
    const change = latest ? Math.abs(transit - latest.transit) : 0;
    if (change < LONGEST_JITTER) this.jitter += (change - this.jitter) / 16;
    this.rate = rate;
    this.latest = { timestamp, start, transit };
    return start;
  }

  /** Starts a new interval. Undefined if nothing came in the last. */
  report(): Omit<ReceptionReport, 'lastReport' | 'delaySinceReport'> | undefined {
    const expected = this.expected - this.reported.expected;
    const received = this.received - this.reported.received;
    if (received === 0) return undefined;
    this.reported = { expected: this.expected, received: this.received };
    return {
      ssrc: this.ssrc,
      fractionLost: expected > received ? Math.floor((256 * (expected - received)) / expected) : 0,
      lost: this.lost,
      highestSequence: this.seen.highest,
      jitter: Math.round((this.jitter * (this.rate ?? 0)) / 1000),
    };
  }

  private get expected(): number {
    return this.seen.highest - this.first + 1;
  }

  private restart(sequence: number): 'newest' {
    this.lostEarlier = this.lost;
    this.seen = new ReplayList();
    this.seen.add(sequence);
    this.first = sequence;
    this.received = 1;
    this.restartsWith = undefined;
    this.reported = { expected: 0, received: 0 };
    return 'newest';
  }
}

// Telephone events (RFC 4733).
import { ImsError } from '../base/errors.js';
import { FRAME_TIME, samplesPerFrame } from './codecs/formats.js';
import type { RtpPacket } from './rtp/packet.js';

const DIGITS = '0123456789*#ABCD';
const END = 0x80;
/** -10 dBm0. */
const VOLUME = 10;
/** TS 26.114 G.2 asks for at least 65 ms of tone and of pause. */
const TONE_FRAMES = 100 / FRAME_TIME;
const PAUSE_FRAMES = 100 / FRAME_TIME;
const COMMA_FRAMES = 2000 / FRAME_TIME;
/** 2.5.1.4. */
const END_REPEATS = 2;
const REMEMBERED_EVENTS = 8;

export interface EventReport {
  isFirst: boolean;
  timestamp: number;
  payload: Buffer;
}

interface Job {
  digits: string[];
  resolve(): void;
  reject(error: ImsError): void;
}

export class DtmfSender {
  private readonly jobs: Job[] = [];
  private frame = 0;
  private startedAt = 0;

  send(digits: string): Promise<void> {
    if (typeof digits !== 'string' || !/^[0-9*#A-D,]*$/i.test(digits)) {
      // The digits may be a PIN, so they are not quoted.
      return Promise.reject(new ImsError('invalid-option', 'DTMF digits are 0-9, *, # and A-D, with commas as pauses'));
    }
    if (digits === '') return Promise.resolve();
    return new Promise((resolve, reject) => this.jobs.push({ digits: [...digits.toUpperCase()], resolve, reject }));
  }

  /** What takes the place of speech in this frame, if anything. */
  next(timestamp: number, rate: number): EventReport | undefined {
    const digit = this.jobs[0]?.digits[0];
    if (digit === undefined) return undefined;
    const frame = ++this.frame;
    if (frame === 1) this.startedAt = timestamp;
    if (frame === (digit === ',' ? COMMA_FRAMES : TONE_FRAMES + PAUSE_FRAMES)) this.finishDigit();
    if (digit === ',' || frame > TONE_FRAMES + END_REPEATS) return undefined;
    const payload = Buffer.of(DIGITS.indexOf(digit), (frame >= TONE_FRAMES ? END : 0) | VOLUME, 0, 0);
    payload.writeUInt16BE(Math.min(frame, TONE_FRAMES) * samplesPerFrame(rate), 2);
    return { isFirst: frame === 1, timestamp: this.startedAt, payload };
  }

  abandon(): void {
    this.frame = 0;
    for (const job of this.jobs.splice(0)) {
      job.reject(new ImsError('dtmf-unavailable', 'The call stopped sending before the last digit'));
    }
  }

  private finishDigit(): void {
    this.frame = 0;
    this.jobs[0]?.digits.shift();
    if (this.jobs[0]?.digits.length === 0) this.jobs.shift()?.resolve();
  }
}

/** Reports each digit once, from whichever of its packets comes first. */
export class DtmfReceiver {
  private readonly seen: { ssrc: number; timestamp: number; event: number; hasEnded: boolean }[] = [];

  constructor(private readonly onDigit: (digit: string) => void) {}

  /** Returns whether it was well formed. */
  accept({ ssrc, timestamp, payload }: RtpPacket): boolean {
    if (payload.length < 4) return false;
    const event = payload.readUInt8(0);
    const hasEnded = (payload.readUInt8(1) & END) !== 0;
    const alike = this.seen.filter((earlier) => earlier.ssrc === ssrc && earlier.event === event);
    const same = alike.find((earlier) => earlier.timestamp === timestamp);
    if (same) {
      same.hasEnded ||= hasEnded;
      return true;
    }
    // A key that is held for longer than the duration field can say goes on in a new segment (2.5.1.3).
    const isSegment = alike.some((earlier) => !earlier.hasEnded && (timestamp - earlier.timestamp) >>> 0 === 0xffff);
    if (this.seen.push({ ssrc, timestamp, event, hasEnded }) > REMEMBERED_EVENTS) this.seen.shift();
    const digit = DIGITS[event];
    if (digit && !isSegment) this.onDigit(digit);
    return true;
  }
}

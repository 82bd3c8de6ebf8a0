// An application's own media stack, behind the same face as ours.
import type { Clock } from '../../base/clock.js';
import { ImsError, toImsError } from '../../base/errors.js';
import type { DescriptionExtras, Direction, Flow } from '../../media/types.js';

/** The call's signalling gives it SDP and takes SDP from it. Calls come one at a time, and each has 10 s. */
export interface MediaStack {
  createOffer(direction: Direction): string | Promise<string>;
  /** `direction` is the most that is wanted. To refuse the offer, throw and change nothing. */
  createAnswer(offer: string, direction: Direction): string | Promise<string>;
  /** Called again for the same offer if another fork answers. Throw if it is unusable. */
  applyAnswer(answer: string): void | Promise<void>;
  /** The last offer was refused. */
  rollback?(): void;
  start?(flow: Flow): void;
  /** While we hold the call the direction is `sendonly`, but the microphone must not be heard. */
  mute?(isMuted: boolean): void;
  close(): void;
}

const PATIENCE = 10_000;

export class OwnMedia {
  readonly statistics = undefined;
  private last?: { text: string; version: bigint };

  private constructor(
    private readonly stack: MediaStack,
    private readonly clock: Clock,
  ) {}

  static async open(create: () => MediaStack | Promise<MediaStack>, clock: Clock): Promise<OwnMedia> {
    const opening = (async () => create())();
    try {
      return new OwnMedia(await inTime(() => opening, clock), clock);
    } catch (error) {
      opening.then((late) => late.close()).catch(() => {});
      throw error;
    }
  }

  async createOffer(direction: Direction, extras: DescriptionExtras): Promise<string> {
    return this.complete(await inTime(() => this.stack.createOffer(direction), this.clock), extras);
  }

  async createAnswer(offer: string, direction: Direction, extras: DescriptionExtras): Promise<string> {
    return this.complete(await inTime(() => this.stack.createAnswer(offer, direction), this.clock), extras);
  }

  applyAnswer(answer: string): Promise<void> {
    return inTime(() => this.stack.applyAnswer(answer), this.clock);
  }

  rollback(): void {
    this.stack.rollback?.();
  }

  mute(isMuted: boolean): void {
    this.stack.mute?.(isMuted);
  }

  start(flow: Flow): void {
    this.stack.start?.(flow);
  }

  close(): void {
    this.stack.close();
  }

  /** Adds the precondition lines, and so has to keep the version in `o=` itself (RFC 3264 8). */
  private complete(sdp: string, { attributes = [] }: DescriptionExtras): string {
    const lines = typeof sdp === 'string' ? sdp.trim().split(/\r?\n/) : [];
    const origin = lines.findIndex((line) => /^o=\S+ \S+ \d+ /.test(line));
    const audio = lines.findIndex((line) => line.startsWith('m=audio'));
    if (origin < 0 || audio < 0)
      throw new ImsError('invalid-option', "The media stack's SDP has no o= line or no audio");
    const next = lines.findIndex((line, index) => index > audio && line.startsWith('m='));
    lines.splice(next < 0 ? lines.length : next, 0, ...attributes.map((value) => `a=${value}`));
    const fields = (lines[origin] ?? '').split(' ');
    const text = lines.filter((_, index) => index !== origin).join('\n');
    const { last } = this;
    this.last = { text, version: last ? last.version + (last.text === text ? 0n : 1n) : BigInt(fields[2] ?? 0) };
    lines[origin] = fields.with(2, String(this.last.version)).join(' ');
    return `${lines.join('\r\n')}\r\n`;
  }
}

function inTime<T>(work: () => T | Promise<T>, clock: Clock): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const limit = clock.after(PATIENCE, () =>
      reject(new ImsError('call-dropped', `The media stack did not answer in ${PATIENCE / 1000} s`)),
    );
    (async () => work())()
      .then(resolve, (error: unknown) => reject(toImsError(error, 'media-incompatible', 'The media stack failed')))
      .finally(() => limit.cancel());
  });
}

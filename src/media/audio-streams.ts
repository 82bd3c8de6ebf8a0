// The application's end of a call: PCM that is coded here, or frames that it codes itself.
import { Duplex } from 'node:stream';
import { shielded } from '../base/emitter.js';
import { ImsError } from '../base/errors.js';
import { amrDecoder, amrEncoder } from './codecs/amr-coder.js';
import { isWellFormed } from './codecs/amr-payload.js';
import type { Decoder, Encoder } from './codecs/coder.js';
import { CODEC_NAMES, FRAME_TIME, isAmr, rateOf, samplesPerFrame } from './codecs/formats.js';
import { g711Decoder, g711Encoder } from './codecs/g711.js';
import { toBytes, toSamples } from './pcm.js';
import { Resampler } from './resampler.js';
import type { MediaSettings } from './settings.js';
import type { CodecName, EncodedFrame } from './types.js';

type Done = (error?: Error) => void;

/** What arrives while this many frames lie unread is dropped. */
const MOST_UNREAD_FRAMES = 100;
const FRAMES_AHEAD = 2;

export abstract class AudioStream extends Duplex {
  private waiting?: { done: Done; mostQueued: number };
  private isOver = false;

  /** `frameSize` is in the stream's units, bytes or objects. */
  constructor(
    protected readonly frameSize: number,
    objectMode: boolean,
  ) {
    super({
      objectMode,
      writableHighWaterMark: FRAMES_AHEAD * frameSize,
      readableHighWaterMark: MOST_UNREAD_FRAMES * frameSize,
    });
  }

  protected abstract get queued(): number;
  protected abstract enqueue(chunk: unknown): ImsError | undefined;
  /** The next 20 ms to send. Empty if there is none. */
  abstract nextFrame(codec: CodecName, mode: number): Buffer;
  /** Drops 20 ms, so that a live source does not fall behind during a hold or a digit. */
  abstract skipFrame(): void;
  /** Empty `data` stands for `duration` milliseconds that did not arrive. */
  abstract play(frame: EncodedFrame, duration: number): void;

  /** Ends the readable side. What is written from now on is dropped. */
  finish(): void {
    this.isOver = true;
    this.push(null);
    this.admitMore();
  }

  override _read(): void {
    // Audio is pushed at its own pace.
  }

  override _write(chunk: unknown, _encoding: string, done: Done): void {
    const error = this.isOver ? undefined : this.enqueue(chunk);
    if (error) done(error);
    else this.waitUntil(FRAMES_AHEAD * this.frameSize, done);
  }

  /** `finish` is emitted once all that was written has been sent. */
  override _final(done: Done): void {
    this.waitUntil(0, done);
  }

  protected admitMore(): void {
    const { waiting } = this;
    if (!waiting || (this.queued > waiting.mostQueued && !this.isOver)) return;
    this.waiting = undefined;
    shielded(waiting.done);
  }

  protected deliver(chunk: Buffer | EncodedFrame): void {
    if (this.isOver || this.destroyed || this.readableLength >= MOST_UNREAD_FRAMES * this.frameSize) return;
    // A flowing stream calls its listeners from within push().
    shielded(() => this.push(chunk));
  }

  private waitUntil(mostQueued: number, done: Done): void {
    this.waiting = { done, mostQueued };
    this.admitMore();
  }
}

export class PcmStream extends AudioStream {
  private pending: Buffer = Buffer.alloc(0);
  private outward?: { codec: CodecName; encoder: Encoder; resampler: Resampler };
  private inward?: { codec: CodecName; decoder: Decoder; resampler: Resampler };
  private readonly outgoing: Buffer;
  private hasWaited = false;

  constructor(private readonly settings: Pick<MediaSettings, 'sampleRate' | 'dtx'>) {
    super(2 * samplesPerFrame(settings.sampleRate), false);
    this.outgoing = Buffer.alloc(this.frameSize);
  }

  nextFrame(codec: CodecName, mode: number): Buffer {
    if (this.outward?.codec !== codec) {
      const encoder = isAmr(codec) ? amrEncoder(codec, this.settings.dtx) : g711Encoder(codec);
      this.outward = { codec, encoder, resampler: new Resampler(this.settings.sampleRate, rateOf(codec)) };
    }
    const { encoder, resampler } = this.outward;
    return encoder.encode(resampler.process(toSamples(this.takeSamples())), mode);
  }

  skipFrame(): void {
    this.takeSamples();
  }

  play({ codec, data }: EncodedFrame, duration: number): void {
    if (this.inward?.codec !== codec) {
      const decoder = isAmr(codec) ? amrDecoder(codec) : g711Decoder(codec);
      this.inward = { codec, decoder, resampler: new Resampler(rateOf(codec), this.settings.sampleRate) };
    }
    const { decoder, resampler } = this.inward;
    const samples = data.length > 0 ? decoder.decode(data) : decoder.conceal((duration * rateOf(codec)) / 1000);
    this.deliver(toBytes(resampler.process(samples)));
  }

  protected get queued(): number {
    return this.pending.length;
  }

  protected enqueue(chunk: Buffer): undefined {
    this.pending = Buffer.concat([this.pending, chunk]);
  }

  /** Part of a frame waits one turn for its rest, and is then padded with silence. */
  private takeSamples(): Buffer {
    const isPartial = this.pending.length > 0 && this.pending.length < this.frameSize;
    this.hasWaited = isPartial && !this.hasWaited && !this.writableEnded;
    const count = this.hasWaited ? 0 : Math.min(this.frameSize, this.pending.length & ~1);
    this.outgoing.fill(0).set(this.pending.subarray(0, count));
    // Half a sample stays for its other half, unless none can come.
    this.pending = this.pending.subarray(count === 0 && this.writableEnded && this.writableLength === 0 ? 1 : count);
    this.admitMore();
    return this.outgoing;
  }
}

function isFrame(chunk: unknown): chunk is EncodedFrame {
  const { codec, data } = chunk as Partial<EncodedFrame>;
  if (!codec || !CODEC_NAMES.includes(codec) || !Buffer.isBuffer(data)) return false;
  return data.length === 0 || (isAmr(codec) ? isWellFormed(codec, data) : data.length === samplesPerFrame(8000));
}

export class FrameStream extends AudioStream {
  private readonly pending: EncodedFrame[] = [];

  constructor() {
    super(1, true);
  }

  /** Frames of another codec, which follow a renegotiation, are dropped. */
  nextFrame(codec: CodecName): Buffer {
    const frame = this.pending[0];
    this.skipFrame();
    return frame?.codec === codec ? frame.data : Buffer.alloc(0);
  }

  skipFrame(): void {
    this.pending.shift();
    this.admitMore();
  }

  play(frame: EncodedFrame): void {
    this.deliver(frame);
  }

  protected get queued(): number {
    return this.pending.length;
  }

  protected enqueue(chunk: unknown): ImsError | undefined {
    if (!isFrame(chunk)) {
      return new ImsError('audio-invalid', `A frame is { codec, data }, with ${FRAME_TIME} ms of G.711 or stored AMR`);
    }
    this.pending.push({ codec: chunk.codec, data: Buffer.from(chunk.data) });
    return undefined;
  }
}

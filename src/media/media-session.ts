import type { Duplex } from 'node:stream';
import { EventEmitter } from 'eventemitter3';
import { type AudioStream, FrameStream, PcmStream } from './audio-streams.js';
import { FRAME_TIME } from './codecs/formats.js';
import { Receiver } from './receiver.js';
import { RtpLink } from './rtp/link.js';
import { Reporter } from './rtp/reporter.js';
import { type Agreement, Negotiator } from './sdp/negotiator.js';
import { Sender } from './sender.js';
import { type MediaSettings, mediaSettings } from './settings.js';
import { startTicker } from './ticker.js';
import type {
  DescriptionExtras,
  Direction,
  Flow,
  MediaEvents,
  MediaHost,
  MediaOptions,
  MediaStatistics,
} from './types.js';

export type * from './types.js';

const SILENCE_LIMIT = 30_000;

/** The audio of one call: its offers and answers, its RTP, and the application's stream. */
export class MediaSession extends EventEmitter<MediaEvents> {
  // Truly private, so that logging a session shows no key.
  readonly #negotiator: Negotiator;
  readonly #link: RtpLink;
  readonly #host: MediaHost;
  readonly #stream: AudioStream;
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  readonly #reporter: Reporter;
  #flow: Flow = 'none';
  #stopTicker?: () => void;
  #silentFor = 0;
  #isClosed = false;

  /** Takes an even and odd pair of UDP ports. */
  static async open(host: MediaHost, options: MediaOptions = {}): Promise<MediaSession> {
    const settings = mediaSettings(options);
    return new MediaSession(host, settings, await RtpLink.open(host));
  }

  private constructor(host: MediaHost, settings: MediaSettings, link: RtpLink) {
    super();
    this.#host = host;
    this.#link = link;
    this.#negotiator = new Negotiator(settings, link.local, host.random);
    this.#stream = settings.format === 'pcm' ? new PcmStream(settings) : new FrameStream();
    this.#sender = new Sender(host, link, this.#stream, (mode) => this.emit('mode', mode));
    this.#receiver = new Receiver(this.#stream, {
      digit: (digit) => this.emit('dtmf', digit),
      modeRequest: (mode) => this.#sender.obey(mode),
    });
    this.#reporter = new Reporter(host, link, this.#sender, this.#receiver);
    link.listen({
      rtp: (packet, arrivedAt) => this.#heard(this.#receiver.accept(packet, arrivedAt)),
      rtcp: (bytes) => this.#heard(this.#reporter.accept(bytes)),
    });
  }

  /** Write s16le mono PCM and read what arrives. With `format: 'encoded'`, both are `EncodedFrame` objects. */
  get audio(): Duplex {
    return this.#stream;
  }

  get codec(): string | undefined {
    return this.#agreement?.speech.codec;
  }

  /** As the peer wrote it: `sendonly` or `inactive` means that it holds us. */
  get remoteDirection(): Direction {
    return this.#agreement?.remoteDirection ?? 'sendrecv';
  }

  get isSecure(): boolean {
    return this.#agreement?.keys !== undefined;
  }

  get statistics(): MediaStatistics {
    return {
      ...this.#receiver.statistics,
      ...this.#reporter.statistics,
      packetsSent: this.#sender.packets,
      packetsDiscarded: this.#link.discarded,
      sendMode: this.#sender.mode,
    };
  }

  createOffer(direction: Direction, extras: DescriptionExtras = {}): string {
    return this.#negotiator.createOffer(direction, extras);
  }

  /** Throws `media-incompatible`, and then changes nothing. */
  createAnswer(offer: string, direction: Direction, extras: DescriptionExtras = {}): string {
    const answer = this.#negotiator.createAnswer(offer, direction, extras);
    this.#follow();
    return answer;
  }

  /** May be called again with another fork's answer. Throws as `createAnswer` does. */
  applyAnswer(answer: string): void {
    this.#negotiator.applyAnswer(answer);
    this.#follow();
  }

  /** Our offer was refused: returns to what held before it. */
  rollback(): void {
    this.#negotiator.rollback();
    this.#follow();
  }

  /** Drops what the application writes. */
  mute(isMuted: boolean): void {
    this.#sender.isMuted = isMuted;
  }

  /** Nothing is sent or played before this. */
  start(flow: Flow): void {
    this.#flow = flow;
    this.#follow();
  }

  /** Of 0-9, *, # and A-D; a comma pauses. Resolves when the last has been sent. */
  sendDtmf(digits: string): Promise<void> {
    return this.#sender.sendDtmf(digits);
  }

  /** Asks the peer to send in this AMR mode. 15 withdraws the request. */
  requestMode(mode: number): void {
    this.#sender.requestMode(mode);
  }

  /** Frees the ports and timers, and ends the stream. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    // A last digit may have come since the tick.
    this.#link.poll();
    this.#stopTicker?.();
    this.#reporter.close();
    this.#sender.configure(undefined, false);
    this.#receiver.configure(undefined);
    this.#link.close();
    this.#stream.finish();
  }

  get #agreement(): Agreement | undefined {
    return this.#negotiator.agreement;
  }

  #follow(): void {
    // What has come so far belongs to the old agreement.
    this.#link.poll();
    if (this.#isClosed) return;
    const agreement = this.#agreement;
    const isAnswered = this.#flow === 'both';
    if (this.#link.configure(agreement)) this.#receiver.forgetSource();
    this.#receiver.configure(this.#flow === 'none' ? undefined : agreement);
    this.#reporter.configure(isAnswered ? agreement : undefined);
    this.#silentFor = 0;
    if (this.#flow !== 'none') this.#stopTicker ??= startTicker(this.#host.clock, (time) => this.#tick(time));
    this.#sender.configure(agreement, isAnswered);
  }

  #heard(isValid: boolean): boolean {
    if (isValid) this.#silentFor = 0;
    return isValid;
  }

  #tick(time: number): void {
    this.#link.poll();
    this.#sender.tick(time);
    this.#receiver.tick(time);
    // A peer that holds us with sendonly may well send nothing.
    const isDue = this.#flow === 'both' && this.#agreement?.receives && this.remoteDirection === 'sendrecv';
    if (this.#isClosed || !isDue) return;
    const wasInTime = this.#silentFor < SILENCE_LIMIT;
    this.#silentFor += FRAME_TIME;
    if (wasInTime && this.#silentFor >= SILENCE_LIMIT) this.emit('timeout');
  }
}

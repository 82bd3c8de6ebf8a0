import type { AudioStream } from './audio-streams.js';
import { frameType, isSpeechFrame, NO_DATA, NO_MODE_REQUEST, speechModes, unpackAmr } from './codecs/amr-payload.js';
import { FRAME_TIME, isAmr, isSpeech, type SpeechFormat, samplesPerFrame } from './codecs/formats.js';
import { DtmfReceiver } from './dtmf.js';
import { JitterBuffer, type TimedFrame } from './jitter-buffer.js';
import type { RtpPacket } from './rtp/packet.js';
import { Source } from './rtp/source.js';
import type { Agreement } from './sdp/negotiator.js';
import type { CodecName } from './types.js';

/** A source that was replaced may come back only when its successor has been quiet for this long. */
const HANDOVER_TIME = 200;
/** A longer gap is a pause, not a loss. */
const LONGEST_CONCEALMENT = 10;
const NOTHING = Buffer.alloc(0);

interface ReceiverEvents {
  digit(digit: string): void;
  modeRequest(mode: number): void;
}

function split({ codec, isOctetAligned, rate }: SpeechFormat, payload: Buffer) {
  if (isAmr(codec)) return unpackAmr({ codec, isOctetAligned }, payload);
  const size = samplesPerFrame(rate);
  const frames = Array.from({ length: Math.ceil(payload.length / size) }, (_, i) =>
    payload.subarray(i * size, (i + 1) * size),
  );
  return { frames, modeRequest: NO_MODE_REQUEST };
}

/** Turns the peer's RTP into audio and digits. */
export class Receiver {
  source?: Source;
  private formerSsrc?: number;
  private heardAt = 0;
  private agreement?: Agreement;
  private codec?: CodecName;
  private mode?: number;
  private packets = 0;
  private lostBefore = 0;
  private concealed = 0;
  /** Frames missing since the last one played, if that was speech. */
  private gap?: number;
  private readonly dtmf: DtmfReceiver;
  private readonly buffer = new JitterBuffer({
    frame: (frame) => this.playFrame(frame),
    gap: (duration) => this.playGap(duration),
  });

  constructor(
    private readonly stream: AudioStream,
    private readonly events: ReceiverEvents,
  ) {
    this.dtmf = new DtmfReceiver(events.digit);
  }

  get statistics() {
    return {
      packetsReceived: this.packets,
      packetsLost: this.lostBefore + Math.max(0, this.source?.lost ?? 0),
      packetsLate: this.buffer.late,
      framesConcealed: this.concealed,
      jitter: this.source?.jitter ?? 0,
      bufferDelay: this.buffer.delay,
      receiveMode: this.mode,
    };
  }

  configure(agreement: Agreement | undefined): void {
    this.agreement = agreement;
    if (!agreement?.receives) this.buffer.reset();
  }

  forgetSource(): void {
    this.lostBefore = this.statistics.packetsLost;
    this.source = undefined;
    this.buffer.reset();
  }

  /** Returns whether the packet was valid. */
  accept(packet: RtpPacket, arrivedAt: number): boolean {
    if (!this.agreement) return true;
    const format = this.agreement.receivable.get(packet.payloadType);
    if (!format || !isSpeech(format)) {
      // Whatever it holds, it took a sequence number. Some gateways send digits as a source of their own.
      if (packet.ssrc === this.source?.ssrc) this.source.count(packet.sequence);
      if (!format) return false;
      this.packets++;
      return !this.agreement.receives || this.dtmf.accept(packet);
    }
    const content = split(format, packet.payload);
    const source = content && this.sourceOf(packet, arrivedAt);
    if (!source) return false;
    this.packets++;
    const order = source.count(packet.sequence);
    if (order === 'duplicate') return true;
    const { codec, rate } = format;
    if (rate !== source.rate) this.buffer.reset();
    const start = source.place(packet.timestamp, rate, arrivedAt);
    if (order === 'newest') this.noteRequest(codec, content.modeRequest);
    if (!this.agreement.receives) return true;
    const frames = content.frames.map((data, index) => ({
      codec,
      data: isAmr(codec) && frameType(data) === NO_DATA ? NOTHING : data,
      followsPause: packet.marker && index === 0,
      start: start + index * FRAME_TIME,
      duration: isAmr(codec) ? FRAME_TIME : (data.length * 1000) / rate,
    }));
    this.buffer.add(frames, arrivedAt);
    return true;
  }

  tick(time: number): void {
    this.buffer.play(time);
  }

  private sourceOf({ ssrc }: RtpPacket, now: number): Source | undefined {
    if (ssrc !== this.source?.ssrc) {
      if (this.source && ssrc === this.formerSsrc && now - this.heardAt < HANDOVER_TIME) return undefined;
      this.formerSsrc = this.source?.ssrc;
      this.forgetSource();
      this.source = new Source(ssrc);
    }
    this.heardAt = now;
    return this.source;
  }

  /** A value that is neither a mode nor "none" is ignored (RFC 4867 4.3.1). */
  private noteRequest(codec: CodecName, request: number): void {
    if (!isAmr(codec) || codec !== this.agreement?.speech.codec) return;
    if (request === NO_MODE_REQUEST || speechModes(codec).includes(request)) this.events.modeRequest(request);
  }

  private playFrame({ codec, data, duration, followsPause }: TimedFrame): void {
    const isTalk = !isAmr(codec) || isSpeechFrame(codec, data);
    if (isTalk) this.mode = isAmr(codec) ? frameType(data) : undefined;
    if (!followsPause && this.gap !== undefined && this.gap <= LONGEST_CONCEALMENT) this.concealed += this.gap;
    this.gap = isTalk ? 0 : undefined;
    this.codec = codec;
    this.stream.play({ codec, data }, duration);
  }

  private playGap(duration: number): void {
    if (this.gap !== undefined) this.gap++;
    if (this.codec) this.stream.play({ codec: this.codec, data: NOTHING }, duration);
  }
}

import { ImsError } from '../base/errors.js';
import type { AudioStream } from './audio-streams.js';
import { frameType, isSpeechFrame, NO_DATA, NO_MODE_REQUEST, packAmr } from './codecs/amr-payload.js';
import { isAmr } from './codecs/formats.js';
import { ModeControl } from './codecs/mode-control.js';
import { DtmfSender } from './dtmf.js';
import type { RtpLink } from './rtp/link.js';
import type { Agreement } from './sdp/negotiator.js';
import type { MediaHost } from './types.js';

/** Turns the application's audio and digits into RTP, a frame for each tick. */
export class Sender {
  isMuted = false;
  readonly ssrc: number;
  packets = 0;
  octets = 0;
  private sequence: number;
  private timestamp: number;
  private tickedAt: number;
  private agreement?: Agreement;
  private isAnswered = false;
  private modes?: ModeControl;
  private modeRequest = NO_MODE_REQUEST;
  private wasSpeech = false;
  private batch?: { timestamp: number; marker: boolean; frames: Buffer[] };
  private readonly dtmf = new DtmfSender();

  constructor(
    { random, clock }: MediaHost,
    private readonly link: RtpLink,
    private readonly stream: AudioStream,
    private readonly onMode: (mode: number) => void,
  ) {
    this.ssrc = random.bytes(4).readUInt32BE();
    this.timestamp = random.bytes(4).readUInt32BE();
    // Far from wrapping, or early losses would hide the first rollover from an SRTP receiver (RFC 4568 6.4).
    this.sequence = random.bytes(2).readUInt16BE() >> 1;
    this.tickedAt = clock.now();
  }

  get mode(): number | undefined {
    return this.modes?.mode;
  }

  timestampAt(time: number): number {
    const rate = this.agreement?.speech.rate ?? 0;
    return (this.timestamp + Math.round(((time - this.tickedAt) * rate) / 1000)) >>> 0;
  }

  configure(agreement: Agreement | undefined, isAnswered: boolean): void {
    const { mode } = this;
    const speech = agreement?.speech;
    const isSameCodec = speech?.codec === this.agreement?.speech.codec;
    if (speech && isSameCodec) this.modes?.restrictTo(speech);
    else this.modes = speech?.modes && new ModeControl(speech);
    if (!agreement?.modes?.includes(this.modeRequest) || !isSameCodec) this.modeRequest = NO_MODE_REQUEST;
    if (!isSameCodec || !agreement?.sends) this.batch = undefined;
    this.agreement = agreement;
    this.isAnswered = isAnswered;
    if (this.dtmfObstacle) this.dtmf.abandon();
    this.announceMode(mode);
  }

  obey(request: number): void {
    this.modes?.obey(request);
  }

  requestMode(mode: number): void {
    const modes = this.agreement?.modes;
    if (!modes) throw new ImsError('invalid-state', 'Only a call that uses AMR or AMR-WB has modes');
    if (mode !== NO_MODE_REQUEST && !modes.includes(mode)) {
      throw new ImsError('invalid-option', `The mode must be one of ${modes.join(', ')}, or 15 for none`);
    }
    this.modeRequest = mode;
  }

  sendDtmf(digits: string): Promise<void> {
    const obstacle = this.dtmfObstacle;
    return obstacle ? Promise.reject(obstacle) : this.dtmf.send(digits);
  }

  tick(time: number): void {
    this.timestamp = this.timestampAt(time);
    this.tickedAt = time;
    const { agreement, mode } = this;
    if (!agreement || !this.isAnswered) return;
    this.modes?.nextFrame();
    const { sends, events } = agreement;
    const report = sends && events && this.dtmf.next(this.timestamp, agreement.speech.rate);
    if (report) {
      this.flush(agreement);
      this.send(events.payloadType, report.timestamp, report.isFirst, report.payload);
    }
    if (sends && !report && !this.isMuted) this.sendSpeech(agreement);
    else {
      this.wasSpeech = false;
      this.stream.skipFrame();
    }
    this.announceMode(mode);
  }

  private get dtmfObstacle(): ImsError | undefined {
    if (!this.isAnswered || !this.agreement?.sends) return new ImsError('dtmf-unavailable', 'The call is not sending');
    if (this.agreement.events) return undefined;
    return new ImsError('dtmf-unavailable', 'The peer takes no telephone-event', {
      hint: 'Play the tones as audio instead.',
    });
  }

  private announceMode(before: number | undefined): void {
    if (this.mode !== undefined && this.mode !== before) this.onMode(this.mode);
  }

  private sendSpeech(agreement: Agreement): void {
    const { codec } = agreement.speech;
    const frame = this.stream.nextFrame(codec, this.mode ?? 0);
    // Taking the frame ran the application's code, which may have ended or changed the call.
    if (this.agreement !== agreement) return;
    const isSpeech = isAmr(codec) ? isSpeechFrame(codec, frame) : frame.length > 0;
    const isAbsent = isAmr(codec) ? frameType(frame) === NO_DATA : !isSpeech;
    const marker = isSpeech && !this.wasSpeech;
    this.wasSpeech = isSpeech;
    // A talkspurt starts a packet (RFC 4867 4.1), and NO_DATA is not sent (4.3.2).
    if (marker || isAbsent) this.flush(agreement);
    if (isAbsent) return;
    this.batch ??= { timestamp: this.timestamp, marker, frames: [] };
    if (this.batch.frames.push(frame) >= agreement.framesPerPacket) this.flush(agreement);
  }

  private flush({ speech: { codec, isOctetAligned, payloadType } }: Agreement): void {
    if (!this.batch) return;
    const { timestamp, marker, frames } = this.batch;
    this.batch = undefined;
    const payload = isAmr(codec)
      ? packAmr({ codec, isOctetAligned }, { modeRequest: this.modeRequest, frames })
      : Buffer.concat(frames);
    this.send(payloadType, timestamp, marker, payload);
  }

  private send(payloadType: number, timestamp: number, marker: boolean, payload: Buffer): void {
    this.sequence = (this.sequence + 1) & 0xffff;
    this.packets++;
    this.octets += payload.length;
    this.link.sendRtp({ payloadType, marker, sequence: this.sequence, timestamp, ssrc: this.ssrc, payload });
  }
}

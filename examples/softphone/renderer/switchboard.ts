// The calls that are under way, each with its sound. Only one is spoken on at a time.
import type { CallInfo } from 'ims-ue/electron';
import { EMERGENCY_NUMBERS } from '../settings.js';
import { CallSound } from './call-sound.js';
import { plainNumber } from './format.js';
import { attempt, showProblem } from './problems.js';
import { playTone } from './tones.js';

export interface Line {
  readonly id: string;
  info: CallInfo;
  answeredAt?: number;
  isMuted: boolean;
  isDeclined: boolean;
  sound?: CallSound;
}

export class Switchboard {
  private readonly byId = new Map<string, Line>();
  private readonly listeners: ((changed: Line) => void)[] = [];
  private dialling?: string;

  constructor() {
    ims.on('call', (info) => this.update(info));
  }

  get lines(): Line[] {
    return [...this.byId.values()];
  }

  get incoming(): Line | undefined {
    return this.lines.find(({ info }) => info.state === 'incoming');
  }

  /** The call that has the microphone and the dial pad. */
  get talking(): Line | undefined {
    return this.lines.find(({ info }) => info.state === 'active' && !info.isHeld);
  }

  onChange(listener: (changed: Line) => void): void {
    this.listeners.push(listener);
  }

  /** Calls outlive a reload of the page. */
  async load(): Promise<void> {
    for (const info of await ims.calls()) this.update(info);
  }

  async dial(to: string): Promise<void> {
    // A double click would make two calls.
    if (this.dialling === to) return;
    this.dialling = to;
    try {
      const isEmergency = EMERGENCY_NUMBERS.includes(plainNumber(to) ?? '');
      // The SDK would wait for the registration, with nothing to show and nothing to hang up.
      if (!isEmergency && (await ims.status()).state !== 'registered') throw new Error('The phone is not registered.');
      await this.makeRoom().catch((error) => isEmergency || Promise.reject(error));
      await ims.dial(to);
    } finally {
      this.dialling = undefined;
    }
  }

  async answer({ id }: Line): Promise<void> {
    await this.makeRoom();
    await ims.answer(id);
  }

  hangUp(line: Line): Promise<void> {
    line.isDeclined = line.info.state === 'incoming';
    return ims.hangUp(line.id);
  }

  async toggleHold({ id, info }: Line): Promise<void> {
    if (!info.isHeld) return ims.hold(id);
    await this.makeRoom();
    await ims.resume(id);
  }

  toggleMute(line: Line): void {
    line.isMuted = !line.isMuted;
    this.update(line.info);
  }

  private async makeRoom(): Promise<void> {
    if (this.lines.some(({ info }) => info.state === 'calling' || info.state === 'ringing')) {
      throw new Error('A call is being made. Wait for its answer, or hang it up.');
    }
    if (this.talking) await ims.hold(this.talking.id);
  }

  private update(info: CallInfo): void {
    const line = this.byId.get(info.id) ?? { id: info.id, info, isMuted: false, isDeclined: false };
    line.info = info;
    if (info.state === 'active') line.answeredAt ??= Date.now();
    if (info.state === 'ended') this.byId.delete(info.id);
    else this.byId.set(info.id, line);
    if (info.end?.error) showProblem(info.end.error);
    this.updateSound(line);
    for (const listener of this.listeners) listener(line);
  }

  private updateSound(line: Line): void {
    const { state, hasEarlyMedia, isHeld } = line.info;
    if (state === 'ended') line.sound?.close();
    else if (state === 'active' || hasEarlyMedia) {
      line.sound ??= new CallSound(line.id);
      if (state === 'active') void attempt(line.sound.setMicrophone(!line.isMuted && !isHeld));
    }
    const isRingingOut = this.lines.some(({ info }) => info.state === 'ringing' && !info.hasEarlyMedia);
    if (this.incoming) playTone(this.talking ? 'waiting' : 'ring');
    else playTone(isRingingOut ? 'ringback' : undefined);
  }
}

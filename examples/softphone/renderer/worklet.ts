// On the audio thread: cuts the microphone into frames of 20 ms, and feeds the speaker.
import { PlayoutBuffer } from './playout-buffer.js';

// TypeScript's DOM library lacks the worklet's globals.
declare const sampleRate: number;
declare const AudioWorkletProcessor: new () => { readonly port: MessagePort };
declare function registerProcessor(name: string, processor: unknown): void;

class CallProcessor extends AudioWorkletProcessor {
  private readonly playout = new PlayoutBuffer(sampleRate);
  private readonly frame = new Int16Array(sampleRate / 50);
  private filled = 0;

  constructor() {
    super();
    this.port.onmessage = ({ data }: MessageEvent<Int16Array>) => this.playout.write(data);
  }

  process(inputs: Float32Array[][], outputs: Float32Array[][]): boolean {
    const [microphone = [], speaker] = [inputs[0]?.[0], outputs[0]?.[0]];
    for (const sample of microphone) {
      this.frame[this.filled] = Math.max(-1, Math.min(1, sample)) * 0x7fff;
      this.filled = (this.filled + 1) % this.frame.length;
      if (this.filled === 0) this.port.postMessage(this.frame);
    }
    if (speaker) this.playout.read(speaker);
    return true;
  }
}

registerProcessor('call', CallProcessor);

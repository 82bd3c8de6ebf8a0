/**
 * Evens out audio on its way from the main process to the speaker. The SDK has dealt with the network's jitter.
 * What is left is that of IPC, and the drift between the system's clock and the sound card's.
 */
export class PlayoutBuffer {
  private readonly ring: Float32Array;
  private readonly cushion: number;
  private written = 0;
  private played = 0;
  private isFilling = true;

  constructor(sampleRate: number) {
    this.cushion = sampleRate * 0.06;
    this.ring = new Float32Array(sampleRate * 0.3);
  }

  write(samples: Int16Array): void {
    for (const sample of samples) this.ring[this.written++ % this.ring.length] = sample / 0x8000;
    // After a stall, one skip is better than a delay for the rest of the call.
    if (this.written - this.played > this.ring.length) this.played = this.written - this.cushion;
  }

  read(output: Float32Array): void {
    const waiting = this.written - this.played;
    this.isFilling = waiting < (this.isFilling ? this.cushion : output.length);
    if (this.isFilling) output.fill(0);
    else for (let i = 0; i < output.length; i++) output[i] = this.ring[this.played++ % this.ring.length] ?? 0;
  }
}

import { ImsError } from '../base/errors.js';

/** Zero crossings of the sinc on each side. */
const LOBES = 24;
/** Of the lower Nyquist frequency: telephone speech reaches 85% of it. */
const CUTOFF = 0.93;
const MOST_PHASES = 1024;
const HIGHEST_RATE = 768_000;
const LOWEST_RATE = 1000;

export function isSampleRate(rate: number): boolean {
  return Number.isInteger(rate) && rate >= LOWEST_RATE && rate <= HIGHEST_RATE;
}

function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}

/** A streaming polyphase filter: a sinc under a Blackman window. */
export class Resampler {
  /** Input samples by which the output lags. */
  readonly delay: number;
  private readonly scale: number;
  private readonly phases: number;
  private readonly filters: Float32Array[] = [];
  private window: Float32Array;
  /** Where the next output lies, in 1/`to` of an input sample from the start of the next chunk. */
  private position = 0;

  constructor(
    private readonly from: number,
    private readonly to: number,
  ) {
    if (!isSampleRate(from) || !isSampleRate(to)) {
      throw new ImsError('audio-invalid', `Cannot resample from ${from} Hz to ${to} Hz`);
    }
    this.scale = CUTOFF * Math.min(1, to / from);
    this.delay = from === to ? 0 : Math.ceil(LOBES / this.scale);
    this.phases = Math.min(MOST_PHASES, to / greatestDivisor(from, to));
    this.window = new Float32Array(2 * this.delay);
  }

  /** At equal rates it returns its input. */
  process(input: Int16Array): Int16Array {
    const { from, to } = this;
    if (from === to) return input;
    const taps = 2 * this.delay;
    if (this.window.length < taps + input.length) {
      const history = this.window.subarray(0, taps);
      this.window = new Float32Array(taps + input.length);
      this.window.set(history);
    }
    const { window } = this;
    window.set(input, taps);
    const output = new Int16Array(Math.max(0, Math.ceil((input.length * to - this.position) / from)));
    for (let i = 0; i < output.length; i++, this.position += from) {
      const first = Math.floor(this.position / to) + 1;
      const filter = this.filter(Math.floor(((this.position % to) * this.phases) / to));
      let sum = 0;
      for (let tap = 0; tap < taps; tap++) sum += (filter[tap] as number) * (window[first + tap] as number);
      output[i] = Math.max(-32768, Math.min(32767, Math.round(sum)));
    }
    this.position -= input.length * to;
    window.copyWithin(0, input.length, input.length + taps);
    return output;
  }

  private filter(phase: number): Float32Array {
    this.filters[phase] ??= Float32Array.from({ length: 2 * this.delay }, (_, tap) => {
      const angle = Math.PI * (tap + 1 - this.delay - phase / this.phases);
      const blackman = 0.42 + 0.5 * Math.cos(angle / this.delay) + 0.08 * Math.cos((2 * angle) / this.delay);
      return blackman * (angle === 0 ? this.scale : Math.sin(angle * this.scale) / angle);
    });
    return this.filters[phase];
  }
}

/** A whole recording, without the filter's delay. */
export function resample(samples: Int16Array, from: number, to: number): Int16Array {
  const resampler = new Resampler(from, to);
  const padded = new Int16Array(samples.length + 2 * resampler.delay);
  padded.set(samples);
  const start = Math.round((resampler.delay * to) / from);
  return resampler.process(padded).subarray(start, start + Math.round((samples.length * to) / from));
}

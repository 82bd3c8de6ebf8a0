// All in samples at 8 kHz.
const SHORTEST_PERIOD = 40;
const LONGEST_PERIOD = 120;
const COMPARED = 160;
const HISTORY = COMPARED + LONGEST_PERIOD;
const FULL_VOLUME = 80;
const FADE = 400;
const BLEND = 32;

/** Fills gaps in a waveform by repeating its last pitch period, fading out over 60 ms. */
export class Concealer {
  private readonly history = new Int16Array(HISTORY);
  private period = SHORTEST_PERIOD;
  private invented = 0;

  /** Takes real samples, and smooths their start if they follow a gap. */
  pass(samples: Int16Array): Int16Array {
    if (this.invented > 0) {
      for (const [i, carriedOn] of this.invent(Math.min(BLEND, samples.length)).entries()) {
        samples[i] = carriedOn + (((samples[i] ?? 0) - carriedOn) * (i + 1)) / BLEND;
      }
      this.invented = 0;
    }
    const recent = samples.subarray(-HISTORY);
    this.history.copyWithin(0, recent.length).set(recent, HISTORY - recent.length);
    return samples;
  }

  invent(count: number): Int16Array {
    if (this.invented === 0) this.period = this.pitchPeriod();
    return new Int16Array(count).map(() => {
      const age = this.invented++;
      const gain = Math.min(1, Math.max(0, 1 - (age - FULL_VOLUME) / FADE));
      return gain * (this.history[HISTORY - this.period + (age % this.period)] ?? 0);
    });
  }

  private pitchPeriod(): number {
    let best = { period: SHORTEST_PERIOD, score: 0 };
    for (let period = SHORTEST_PERIOD; period <= LONGEST_PERIOD; period++) {
      let product = 0;
      let energy = 1;
      for (let i = HISTORY - COMPARED; i < HISTORY; i++) {
        const earlier = this.history[i - period] ?? 0;
        product += earlier * (this.history[i] ?? 0);
        energy += earlier * earlier;
      }
      const score = product / Math.sqrt(energy);
      if (score > best.score) best = { period, score };
    }
    return best.period;
  }
}

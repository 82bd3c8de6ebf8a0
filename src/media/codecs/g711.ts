import type { Decoder, Encoder } from './coder.js';
import { Concealer } from './concealer.js';

interface Law {
  compress(sample: number): number;
  expand(byte: number): number;
}

const MU_BIAS = 132;
const A_INVERTED_BITS = 0x55;

/** Both laws are a sign, a 3-bit segment that doubles the step, and 4 bits within the segment. */
function segmentOf(magnitude: number): number {
  return Math.max(0, 24 - Math.clz32(magnitude));
}

export const LAWS: Record<'PCMA' | 'PCMU', Law> = {
  PCMA: {
    compress(sample) {
      const magnitude = sample < 0 ? ~sample : sample;
      const segment = segmentOf(magnitude);
      const step = (magnitude >> Math.max(4, segment + 3)) & 15;
      return ((sample < 0 ? 0 : 0x80) | (segment << 4) | step) ^ A_INVERTED_BITS;
    },
    expand(byte) {
      const code = byte ^ A_INVERTED_BITS;
      const segment = (code >> 4) & 7;
      const middle = ((code & 15) << 4) + 8;
      const magnitude = segment === 0 ? middle : (middle + 256) << (segment - 1);
      return code & 0x80 ? magnitude : -magnitude;
    },
  },
  PCMU: {
    compress(sample) {
      const biased = Math.min(Math.abs(sample) + MU_BIAS, 0x7fff);
      const segment = segmentOf(biased);
      return ((sample < 0 ? 0x80 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 15)) ^ 0xff;
    },
    expand(byte) {
      const code = byte ^ 0xff;
      const biased = (((code & 15) << 3) + MU_BIAS) << ((code >> 4) & 7);
      return code & 0x80 ? MU_BIAS - biased : biased - MU_BIAS;
    },
  },
};

export function g711Encoder(codec: keyof typeof LAWS): Encoder {
  const { compress } = LAWS[codec];
  return {
    encode(samples): Buffer {
      const bytes = Buffer.allocUnsafe(samples.length);
      for (let i = 0; i < samples.length; i++) bytes[i] = compress(samples[i] ?? 0);
      return bytes;
    },
  };
}

export function g711Decoder(codec: keyof typeof LAWS): Decoder {
  const { expand } = LAWS[codec];
  const concealer = new Concealer();
  return {
    decode(bytes): Int16Array {
      const samples = new Int16Array(bytes.length);
      for (let i = 0; i < bytes.length; i++) samples[i] = expand(bytes[i] ?? 0);
      return concealer.pass(samples);
    },
    conceal: (count) => concealer.invent(count),
  };
}

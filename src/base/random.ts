import { randomFillSync } from 'node:crypto';

/** Handed in everywhere, so that a seed reproduces a run. */
export interface Random {
  bytes(count: number): Buffer;
}

/** A call into the generator costs as much as thousands of bytes. */
const BATCH = 4096;
let pool = Buffer.alloc(0);
let used = 0;

export const systemRandom: Random = {
  bytes(count: number): Buffer {
    if (used + count > pool.length) {
      pool = randomFillSync(Buffer.allocUnsafeSlow(Math.max(count, BATCH)));
      used = 0;
    }
    used += count;
    return pool.subarray(used - count, used);
  },
};

export function randomToken(random: Random, bytes = 8): string {
  return random.bytes(bytes).toString('base64url');
}

/** In [0, 1). */
export function randomFraction(random: Random): number {
  return random.bytes(6).readUIntBE(0, 6) / 2 ** 48;
}

/** In [min, max]. */
export function randomInteger(random: Random, min: number, max: number): number {
  return min + Math.floor(randomFraction(random) * (max - min + 1));
}

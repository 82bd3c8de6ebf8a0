import { randomFillSync } from 'node:crypto';

/** Handed in everywhere, so that a seed reproduces a run. */
export interface Random {
  bytes(count: number): Buffer;
}

/** A call into the generator costs as much as thousands of bytes. */
const pool = Buffer.alloc(4096);
let used = pool.length;
/** From this size on it may be a key, which must share its memory with nothing. */
const SHORTEST_KEY = 16;

export const systemRandom: Random = {
  bytes(count: number): Buffer {
    if (count >= SHORTEST_KEY) return randomFillSync(Buffer.alloc(count));
    if (used + count > pool.length) {
      randomFillSync(pool);
      used = 0;
    }
    used += count;
    return Buffer.from(pool.subarray(used - count, used));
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

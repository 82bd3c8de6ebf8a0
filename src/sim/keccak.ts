const ROUNDS = 24;
const LANES = 25;

function rotate(lane: bigint, bits: number): bigint {
  const shift = BigInt(bits % 64);
  return BigInt.asUintN(64, (lane << shift) | (lane >> (64n - shift)));
}

/** Keccak-f[1600] on 200 bytes (FIPS 202 3.3). node:crypto has SHA-3, but not the bare permutation that TUAK needs. */
export function keccakF1600(state: Buffer): Buffer {
  let lanes = Array.from({ length: LANES }, (_, index) => state.readBigUInt64LE(index * 8));
  const at = (x: number, y: number): bigint => lanes[(x % 5) + 5 * y] ?? 0n;
  const mapLanes = (change: (x: number, y: number) => bigint): bigint[] =>
    lanes.map((_, index) => change(index % 5, Math.floor(index / 5)));
  const parity = (x: number): bigint => at(x, 0) ^ at(x, 1) ^ at(x, 2) ^ at(x, 3) ^ at(x, 4);
  let register = 1;

  for (let round = 0; round < ROUNDS; round++) {
    // θ
    lanes = mapLanes((x, y) => at(x, y) ^ parity(x + 4) ^ rotate(parity(x + 1), 1));
    // ρ and π, which visit the lanes in the same order
    const moved = [...lanes];
    for (let step = 1, x = 1, y = 0; step < LANES; step++) {
      const lane = rotate(at(x, y), (step * (step + 1)) / 2);
      [x, y] = [y, (2 * x + 3 * y) % 5];
      moved[x + 5 * y] = lane;
    }
    lanes = moved;
    // χ
    lanes = mapLanes((x, y) => at(x, y) ^ (~at(x + 1, y) & at(x + 2, y)));
    // ι, whose constants come from the shift register of 3.2.5
    for (let position = 1n; position <= 64n; position *= 2n) {
      if (register & 1) lanes[0] = at(0, 0) ^ (1n << (position - 1n));
      register = (register << 1) ^ (register & 0x80 ? 0x171 : 0);
    }
  }

  const result = Buffer.alloc(LANES * 8);
  for (const [index, lane] of lanes.entries()) result.writeBigUInt64LE(lane, index * 8);
  return result;
}

import { type Cipher, createCipheriv } from 'node:crypto';
import { type AkaFunctions, rotateLeft, xor } from './aka.js';

function aesBlocks(k: Uint8Array): Cipher {
  return createCipheriv('aes-128-ecb', k, null).setAutoPadding(false);
}

export function deriveOpc(k: Uint8Array, op: Uint8Array): Buffer {
  return xor(aesBlocks(k).update(op), op);
}

const BLOCK = 16;
/** For OUT2 to OUT5: the rotation in bytes, and the last byte of the constant. */
const ROUNDS = [
  [0, 1],
  [4, 2],
  [8, 4],
  [12, 8],
] as const;

/** TS 35.206 4.1, with the default constants. */
export function milenage(k: Uint8Array, opc: Uint8Array): AkaFunctions {
  const aes = aesBlocks(k);
  const temp = (rand: Uint8Array): Buffer => aes.update(xor(rand, opc));
  const encryptAndMask = (blocks: Buffer): Buffer => {
    const out = aes.update(blocks);
    for (let at = 0; at < out.length; at++) out[at] = (out[at] ?? 0) ^ (opc[at % BLOCK] ?? 0);
    return out;
  };
  const out1 = (rand: Uint8Array, sqn: Uint8Array, amf: Uint8Array): Buffer => {
    const in1 = Buffer.concat([sqn, amf, sqn, amf]);
    return encryptAndMask(xor(temp(rand), rotateLeft(xor(in1, opc), 8)));
  };
  /** All four in one go, since a call into the cipher costs more than its blocks. */
  const out2to5 = (rand: Uint8Array): Buffer => {
    const masked = xor(temp(rand), opc);
    const blocks = Buffer.alloc(ROUNDS.length * BLOCK);
    ROUNDS.forEach(([rotation, constant], round) => {
      for (let at = 0; at < BLOCK; at++) {
        blocks[round * BLOCK + at] = (masked[(at + rotation) % BLOCK] ?? 0) ^ (at === BLOCK - 1 ? constant : 0);
      }
    });
    return encryptAndMask(blocks);
  };
  return {
    f1: (rand, sqn, amf) => out1(rand, sqn, amf).subarray(0, 8),
    f1Star: (rand, sqn, amf) => out1(rand, sqn, amf).subarray(8),
    f2345(rand) {
      const out = out2to5(rand);
      return { ak: out.subarray(0, 6), res: out.subarray(8, 16), ck: out.subarray(16, 32), ik: out.subarray(32, 48) };
    },
    f5Star: (rand) => out2to5(rand).subarray(48, 54),
  };
}

import { type Cipher, createCipheriv } from 'node:crypto';
import { type AkaFunctions, rotateLeft, xor } from './aka.js';

function aesBlocks(k: Uint8Array): Cipher {
  return createCipheriv('aes-128-ecb', k, null).setAutoPadding(false);
}

export function deriveOpc(k: Uint8Array, op: Uint8Array): Buffer {
  return xor(aesBlocks(k).update(op), op);
}

/** TS 35.206 4.1, with the default constants. */
export function milenage(k: Uint8Array, opc: Uint8Array): AkaFunctions {
  const aes = aesBlocks(k);
  const temp = (rand: Uint8Array): Buffer => aes.update(xor(rand, opc));
  const out1 = (rand: Uint8Array, sqn: Uint8Array, amf: Uint8Array): Buffer => {
    const in1 = Buffer.concat([sqn, amf, sqn, amf]);
    return xor(aes.update(xor(temp(rand), rotateLeft(xor(in1, opc), 8))), opc);
  };
  const out = (rand: Uint8Array, rotation: number, constant: number): Buffer => {
    const block = rotateLeft(xor(temp(rand), opc), rotation);
    block.writeUInt8(block.readUInt8(15) ^ constant, 15);
    return xor(aes.update(block), opc);
  };
  return {
    f1: (rand, sqn, amf) => out1(rand, sqn, amf).subarray(0, 8),
    f1Star: (rand, sqn, amf) => out1(rand, sqn, amf).subarray(8),
    f2345(rand) {
      const out2 = out(rand, 0, 1);
      return { res: out2.subarray(8), ck: out(rand, 4, 2), ik: out(rand, 8, 4), ak: out2.subarray(0, 6) };
    },
    f5Star: (rand) => out(rand, 12, 8).subarray(0, 6),
  };
}

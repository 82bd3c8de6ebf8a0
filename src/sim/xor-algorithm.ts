import { type AkaFunctions, rotateLeft, xor } from './aka.js';

/** The test algorithm of TS 34.108 8.1.2, which conformance testers and their cards use. It hides nothing. */
export function xorTestAlgorithm(k: Uint8Array, resLength = 16): AkaFunctions {
  const mac: AkaFunctions['f1'] = (rand, sqn, amf) => xor(Buffer.concat([sqn, amf]), xor(k, rand));
  const anonymityKey = (rand: Uint8Array): Buffer => xor(k, rand).subarray(3, 9);
  return {
    f1: mac,
    f1Star: mac,
    f2345(rand) {
      const out = xor(k, rand);
      const res = out.subarray(0, resLength);
      return { res, ck: rotateLeft(out, 1), ik: rotateLeft(out, 2), ak: anonymityKey(rand) };
    },
    f5Star: anonymityKey,
  };
}

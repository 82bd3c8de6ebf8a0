import type { AkaFunctions } from './aka.js';
import { keccakF1600 } from './keccak.js';

/** Lengths are in bytes. AKA itself has room only for the default MAC, CK and IK. */
export interface TuakParameters {
  macLength?: number;
  resLength?: number;
  ckLength?: number;
  ikLength?: number;
  iterations?: number;
}

interface Inputs {
  /** Says which function this is, and how long its outputs are. */
  instance: number;
  rand?: Uint8Array;
  amf?: Uint8Array;
  sqn?: Uint8Array;
}

const INSTANCE = { topc: 0x00, f1: 0x00, f1Star: 0x80, f2345: 0x40, f5Star: 0xc0, longCk: 4, longIk: 2, longK: 1 };
const ALGORITHM_NAME = Buffer.from('TUAK1.0');

/** How the length of a MAC or RES is coded in INSTANCE. */
function lengthBits(length: number): number {
  return length === 4 ? 0 : length;
}

/** Fills the state, permutes it, and returns how to read a field of the result. Every field lies last byte first. */
function permute(k: Uint8Array, top: Uint8Array, iterations: number, { instance, rand, amf, sqn }: Inputs) {
  let state: Buffer = Buffer.alloc(200);
  const put = (offset: number, field?: Uint8Array): void => state.set(field?.toReversed() ?? [], offset);
  put(0, top);
  state[32] = instance | (k.length === 32 ? INSTANCE.longK : 0);
  put(33, ALGORITHM_NAME);
  put(40, rand);
  put(56, amf);
  put(58, sqn);
  put(64, k);
  state[96] = 0x1f;
  state[135] = 0x80;
  for (let count = 0; count < iterations; count++) state = keccakF1600(state);
  return (offset: number, length: number): Buffer => Buffer.from(state.subarray(offset, offset + length)).reverse();
}

export function deriveTopc(k: Uint8Array, top: Uint8Array, iterations = 1): Buffer {
  return permute(k, top, iterations, { instance: INSTANCE.topc })(0, 32);
}

/** TS 35.231 */
export function tuak(k: Uint8Array, topc: Uint8Array, parameters: TuakParameters = {}): AkaFunctions {
  const { macLength = 8, resLength = 8, ckLength = 16, ikLength = 16, iterations = 1 } = parameters;
  const mac =
    (kind: number): AkaFunctions['f1'] =>
    (rand, sqn, amf) =>
      permute(k, topc, iterations, { instance: kind | lengthBits(macLength), rand, amf, sqn })(0, macLength);
  const keyBits = (ckLength === 32 ? INSTANCE.longCk : 0) | (ikLength === 32 ? INSTANCE.longIk : 0);
  return {
    f1: mac(INSTANCE.f1),
    f1Star: mac(INSTANCE.f1Star),
    f2345(rand) {
      const read = permute(k, topc, iterations, { instance: INSTANCE.f2345 | lengthBits(resLength) | keyBits, rand });
      return { res: read(0, resLength), ck: read(32, ckLength), ik: read(64, ikLength), ak: read(96, 6) };
    },
    f5Star: (rand) => permute(k, topc, iterations, { instance: INSTANCE.f5Star, rand })(96, 6),
  };
}

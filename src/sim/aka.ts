import { timingSafeEqual } from 'node:crypto';

/** The functions of TS 33.102 6.3, with the subscriber's keys inside. */
export interface AkaFunctions {
  f1(rand: Uint8Array, sqn: Uint8Array, amf: Uint8Array): Buffer;
  f1Star(rand: Uint8Array, sqn: Uint8Array, amf: Uint8Array): Buffer;
  f2345(rand: Uint8Array): { res: Buffer; ck: Buffer; ik: Buffer; ak: Buffer };
  f5Star(rand: Uint8Array): Buffer;
}

/** TS 33.102 6.3.3: AUTS is computed with an AMF of zeros. */
const RESYNC_AMF = Buffer.alloc(2);

/** As long as `a`. */
export function xor(a: Uint8Array, b: Uint8Array): Buffer {
  const result = Buffer.alloc(a.length);
  for (let i = 0; i < a.length; i++) result[i] = (a[i] ?? 0) ^ (b[i] ?? 0);
  return result;
}

export function rotateLeft(block: Buffer, bytes: number): Buffer {
  const result = Buffer.alloc(block.length);
  for (let i = 0; i < block.length; i++) result[i] = block[(i + bytes) % block.length] ?? 0;
  return result;
}

function sqnBytes(sqn: number): Buffer {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(sqn, 0, 6);
  return bytes;
}

function equal(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}

export function createAutn(functions: AkaFunctions, rand: Uint8Array, sqn: number, amf: Uint8Array): Buffer {
  const bytes = sqnBytes(sqn);
  return Buffer.concat([xor(bytes, functions.f2345(rand).ak), amf, functions.f1(rand, bytes, amf)]);
}

/** The SQN inside an AUTN, or undefined if its MAC is wrong. */
export function openAutn(
  functions: AkaFunctions,
  rand: Uint8Array,
  autn: Uint8Array,
  ak = functions.f2345(rand).ak,
): number | undefined {
  const sqn = xor(ak, autn);
  return equal(functions.f1(rand, sqn, autn.subarray(6, 8)), autn.subarray(8)) ? sqn.readUIntBE(0, 6) : undefined;
}

export function createAuts(functions: AkaFunctions, rand: Uint8Array, sqn: number): Buffer {
  const bytes = sqnBytes(sqn);
  return Buffer.concat([xor(bytes, functions.f5Star(rand)), functions.f1Star(rand, bytes, RESYNC_AMF)]);
}

/** The SQN inside an AUTS, or undefined if its MAC is wrong. */
export function openAuts(functions: AkaFunctions, rand: Uint8Array, auts: Uint8Array): number | undefined {
  const sqn = xor(auts.subarray(0, 6), functions.f5Star(rand));
  return equal(functions.f1Star(rand, sqn, RESYNC_AMF), auts.subarray(6)) ? sqn.readUIntBE(0, 6) : undefined;
}

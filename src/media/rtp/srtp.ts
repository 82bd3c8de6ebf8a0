// SRTP and SRTCP with AES in counter mode and HMAC-SHA1 (RFC 3711).
import { createCipheriv, createHmac, timingSafeEqual } from 'node:crypto';
import { headerLength, sequenceLead } from './packet.js';
import { ReplayList } from './replay-list.js';

/** The length of each suite's tag on RTP. RTCP always has the long one (RFC 4568 6.2). */
export const SUITES = { AES_CM_128_HMAC_SHA1_80: 10, AES_CM_128_HMAC_SHA1_32: 4 } as const;
export type Suite = keyof typeof SUITES;
/** The master key and then the master salt. */
export const KEY_SIZE = 30;

export interface MasterKey {
  suite: Suite;
  bytes: Buffer;
  /** Bytes of key identifier in each of the peer's packets. */
  mkiLength?: number;
}

interface SessionKeys {
  cipher: Buffer;
  authentication: Buffer;
  salt: Buffer;
}

const RTCP_TAG = 10;
const RTCP_HEADER = 8;
const ENCRYPTED = 0x8000_0000;
const MOST_SOURCES = 64;

/** 4.1.1. */
export function applyKeystream(
  { cipher, salt }: Omit<SessionKeys, 'authentication'>,
  ssrc: number,
  index: number,
  data: Buffer,
): Buffer {
  const counter = Buffer.alloc(16);
  counter.writeUInt32BE(ssrc, 4);
  counter.writeUIntBE(index, 8, 6);
  for (let i = 0; i < salt.length; i++) counter[i] = (counter[i] ?? 0) ^ (salt[i] ?? 0);
  return createCipheriv('aes-128-ctr', cipher, counter).update(data);
}

/** 4.3, with no rederivation. The label lies where the last byte of an SSRC would. */
export function deriveKeys(master: Buffer, firstLabel: 0 | 3): SessionKeys {
  const keys = { cipher: master.subarray(0, 16), salt: master.subarray(16) };
  const derive = (label: number, size: number) => applyKeystream(keys, firstLabel + label, 0, Buffer.alloc(size));
  return { cipher: derive(0, 16), authentication: derive(1, 20), salt: derive(2, 14) };
}

function word(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function tagOf(keys: SessionKeys, length: number, bytes: Buffer, suffix: number): Buffer {
  return createHmac('sha1', keys.authentication).update(bytes).update(word(suffix)).digest().subarray(0, length);
}

function crypt(keys: SessionKeys, bytes: Buffer, clearLength: number, ssrc: number, index: number): Buffer {
  return Buffer.concat([
    bytes.subarray(0, clearLength),
    applyKeystream(keys, ssrc, index, bytes.subarray(clearLength)),
  ]);
}

const rollovers = (index: number): number => Math.floor(index / 0x10000);

/** One direction under one master key. */
export class SrtpContext {
  readonly #rtp: SessionKeys;
  readonly #rtcp: SessionKeys;
  private readonly tagLength: number;
  private readonly mkiLength: number;
  private readonly rtpSeen = new Map<number, ReplayList>();
  private readonly rtcpSeen = new Map<number, ReplayList>();
  private rtpIndex = -1;
  private rtcpIndex = 0;

  constructor({ suite, bytes, mkiLength = 0 }: MasterKey) {
    this.#rtp = deriveKeys(bytes, 0);
    this.#rtcp = deriveKeys(bytes, 3);
    this.tagLength = SUITES[suite];
    this.mkiLength = mkiLength;
  }

  /** For our one source. The index only ever rises, so no keystream is used twice. */
  protectRtp(packet: Buffer): Buffer {
    this.rtpIndex += 1 + ((packet.readUInt16BE(2) - this.rtpIndex - 1) & 0xffff);
    const sealed = crypt(this.#rtp, packet, headerLength(packet) ?? 0, packet.readUInt32BE(8), this.rtpIndex);
    return Buffer.concat([sealed, tagOf(this.#rtp, this.tagLength, sealed, rollovers(this.rtpIndex))]);
  }

  protectRtcp(packet: Buffer): Buffer {
    const index = this.rtcpIndex++;
    const sealed = crypt(this.#rtcp, packet, RTCP_HEADER, packet.readUInt32BE(4), index);
    return Buffer.concat([sealed, word(ENCRYPTED + index), tagOf(this.#rtcp, RTCP_TAG, sealed, ENCRYPTED + index)]);
  }

  /** Undefined if it is forged, damaged or replayed. */
  unprotectRtp(packet: Buffer): Buffer | undefined {
    const sealed = packet.subarray(0, -this.tagLength - this.mkiLength);
    const clearLength = headerLength(sealed);
    if (clearLength === undefined) return undefined;
    const ssrc = sealed.readUInt32BE(8);
    const sequence = sealed.readUInt16BE(2);
    const highest = this.rtpSeen.get(ssrc)?.highest;
    // With nothing to go by, the counter may have rolled over just before we began to listen.
    const guesses =
      highest === undefined ? [sequence, sequence + 0x10000] : [highest + sequenceLead(sequence, highest)];
    const tag = packet.subarray(-this.tagLength);
    const index = guesses.find(
      (guess) => guess >= 0 && timingSafeEqual(tag, tagOf(this.#rtp, tag.length, sealed, rollovers(guess))),
    );
    if (index === undefined || !admit(this.rtpSeen, ssrc, index)) return undefined;
    return crypt(this.#rtp, sealed, clearLength, ssrc, index);
  }

  unprotectRtcp(packet: Buffer): Buffer | undefined {
    const end = packet.length - RTCP_TAG - this.mkiLength - 4;
    if (end < RTCP_HEADER) return undefined;
    const sealed = packet.subarray(0, end);
    const suffix = packet.readUInt32BE(end);
    if (!timingSafeEqual(packet.subarray(-RTCP_TAG), tagOf(this.#rtcp, RTCP_TAG, sealed, suffix))) return undefined;
    const ssrc = sealed.readUInt32BE(4);
    const index = suffix % ENCRYPTED;
    if (!admit(this.rtcpSeen, ssrc, index)) return undefined;
    return suffix >= ENCRYPTED ? crypt(this.#rtcp, sealed, RTCP_HEADER, ssrc, index) : sealed;
  }
}

/** 3.3.2. No source is forgotten, since its packets could then be replayed. */
function admit(lists: Map<number, ReplayList>, ssrc: number, index: number): boolean {
  if (!lists.has(ssrc) && lists.size >= MOST_SOURCES) return false;
  const list = lists.get(ssrc) ?? new ReplayList();
  if (list.isTooOld(index) || list.has(index)) return false;
  list.add(index);
  lists.set(ssrc, list);
  return true;
}

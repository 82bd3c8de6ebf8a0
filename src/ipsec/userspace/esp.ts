import { createCipheriv, createDecipheriv, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { AeadKeys, EspKeys, HmacKeys } from '../algorithms.js';

const HEADER = 8;
const AEAD_IV = 8;
const AEAD_ICV = 16;
const BLOCK_CIPHERS = {
  'aes-cbc': { name: 'aes-128-cbc', block: 16 },
  'des-ede3-cbc': { name: 'des-ede3-cbc', block: 8 },
  null: undefined,
};

export interface EspPayload {
  protocol: number;
  bytes: Buffer;
}

/** RFC 4303 2.4: padded with 1, 2, 3… and closed by the pad length and the protocol. */
function withTrailer({ protocol, bytes }: EspPayload, block: number): Buffer {
  const padding = (block - ((bytes.length + 2) % block)) % block;
  const trailer = Array.from({ length: padding }, (_, index) => index + 1);
  return Buffer.concat([bytes, Buffer.of(...trailer, padding, protocol)]);
}

function withoutTrailer(plain: Buffer): EspPayload | undefined {
  const end = plain.length - 2 - (plain.at(-2) ?? 0);
  return end < 0 ? undefined : { protocol: plain.readUInt8(plain.length - 1), bytes: plain.subarray(0, end) };
}

function icvOf(keys: HmacKeys, covered: Buffer): Buffer {
  return createHmac(keys.hash, keys.authKey).update(covered).digest().subarray(0, keys.icvLength);
}

function sealHmac(keys: HmacKeys, header: Buffer, payload: EspPayload): Buffer {
  const algorithm = BLOCK_CIPHERS[keys.cipher];
  let body = withTrailer(payload, algorithm?.block ?? 4);
  if (algorithm) {
    const iv = randomBytes(algorithm.block);
    body = Buffer.concat([iv, createCipheriv(algorithm.name, keys.cipherKey, iv).setAutoPadding(false).update(body)]);
  }
  const covered = Buffer.concat([header, body]);
  return Buffer.concat([covered, icvOf(keys, covered)]);
}

function openHmac(keys: HmacKeys, packet: Buffer): Buffer | undefined {
  const end = packet.length - keys.icvLength;
  if (end < HEADER || !timingSafeEqual(icvOf(keys, packet.subarray(0, end)), packet.subarray(end))) return undefined;
  const body = packet.subarray(HEADER, end);
  const algorithm = BLOCK_CIPHERS[keys.cipher];
  if (!algorithm) return Buffer.from(body);
  if (body.length === 0 || body.length % algorithm.block !== 0) return undefined;
  const decipher = createDecipheriv(algorithm.name, keys.cipherKey, body.subarray(0, algorithm.block));
  return decipher.setAutoPadding(false).update(body.subarray(algorithm.block));
}

/** RFC 4106 and RFC 4543. The four SAs share key and salt, so the IV is SPI and sequence number, not a count. */
function sealAead(keys: AeadKeys, header: Buffer, payload: EspPayload): Buffer {
  const iv = header;
  const plain = withTrailer(payload, 4);
  const cipher = createCipheriv('aes-128-gcm', keys.key, Buffer.concat([keys.salt, iv]));
  cipher.setAAD(keys.mode === 'gcm' ? header : Buffer.concat([header, iv, plain]));
  const body = keys.mode === 'gcm' ? cipher.update(plain) : plain;
  cipher.final();
  return Buffer.concat([header, iv, body, cipher.getAuthTag()]);
}

function openAead(keys: AeadKeys, packet: Buffer): Buffer | undefined {
  const start = HEADER + AEAD_IV;
  const end = packet.length - AEAD_ICV;
  if (end < start) return undefined;
  const decipher = createDecipheriv(
    'aes-128-gcm',
    keys.key,
    Buffer.concat([keys.salt, packet.subarray(HEADER, start)]),
  );
  decipher.setAAD(packet.subarray(0, keys.mode === 'gcm' ? HEADER : end)).setAuthTag(packet.subarray(end));
  const body = packet.subarray(start, end);
  const plain = keys.mode === 'gcm' ? decipher.update(body) : Buffer.from(body);
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

export function sealEsp(keys: EspKeys, spi: number, sequence: number, payload: EspPayload): Buffer {
  const header = Buffer.alloc(HEADER);
  header.writeUInt32BE(spi, 0);
  header.writeUInt32BE(sequence, 4);
  return keys.mode === 'hmac' ? sealHmac(keys, header, payload) : sealAead(keys, header, payload);
}

/** Undefined unless the packet is authentic. The payload shares no memory with it. */
export function openEsp(keys: EspKeys, packet: Buffer): EspPayload | undefined {
  const plain = keys.mode === 'hmac' ? openHmac(keys, packet) : openAead(keys, packet);
  return plain && withoutTrailer(plain);
}

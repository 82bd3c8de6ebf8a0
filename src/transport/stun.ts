// The little of STUN (RFC 8489) that a keep-alive needs (RFC 5626 4.4.2).
import { addressBytes, addressText, type Endpoint } from '../base/endpoint.js';

const HEADER = 20;
const COOKIE = 0x2112a442;
const BINDING_REQUEST = 0x0001;
const BINDING_SUCCESS = 0x0101;
const XOR_MAPPED_ADDRESS = 0x0020;
export const TRANSACTION_ID_LENGTH = 12;

/** A SIP message starts with a letter, and so never with 0 or 1. */
export function isStun(bytes: Buffer): boolean {
  return bytes.length >= HEADER && bytes.readUInt8(0) <= 1 && bytes.readUInt32BE(4) === COOKIE;
}

export function bindingRequest(transactionId: Buffer): Buffer {
  const header = Buffer.alloc(8);
  header.writeUInt16BE(BINDING_REQUEST, 0);
  header.writeUInt32BE(COOKIE, 4);
  return Buffer.concat([header, transactionId]);
}

export function sameTransaction(a: Buffer, b: Buffer): boolean {
  return a.subarray(4, HEADER).equals(b.subarray(4, HEADER));
}

/** With the cookie and the transaction id, both ways. */
function masked(bytes: Buffer, message: Buffer): Buffer {
  return Buffer.from(bytes.map((byte, index) => byte ^ message.readUInt8(4 + index)));
}

/** Undefined unless `request` is a binding request. */
export function bindingResponse(request: Buffer, from: Endpoint): Buffer | undefined {
  if (request.readUInt16BE(0) !== BINDING_REQUEST) return undefined;
  const address = masked(addressBytes(from.address), request);
  const response = Buffer.concat([request.subarray(0, HEADER), Buffer.alloc(8), address]);
  response.writeUInt16BE(BINDING_SUCCESS, 0);
  response.writeUInt16BE(response.length - HEADER, 2);
  response.writeUInt16BE(XOR_MAPPED_ADDRESS, HEADER);
  response.writeUInt16BE(4 + address.length, HEADER + 2);
  response.writeUInt16BE(address.length === 4 ? 1 : 2, HEADER + 4);
  response.writeUInt16BE(from.port ^ (COOKIE >>> 16), HEADER + 6);
  return response;
}

/** Where the server saw the request come from. Undefined for an error response. */
export function mappedEndpoint(response: Buffer): Endpoint | undefined {
  if (response.readUInt16BE(0) !== BINDING_SUCCESS) return undefined;
  for (let at = HEADER; at + 4 <= response.length; at += 4 + 4 * Math.ceil(response.readUInt16BE(at + 2) / 4)) {
    const value = response.subarray(at + 4, at + 4 + response.readUInt16BE(at + 2));
    if (response.readUInt16BE(at) !== XOR_MAPPED_ADDRESS || (value.length !== 8 && value.length !== 20)) continue;
    return { address: addressText(masked(value.subarray(4), response)), port: value.readUInt16BE(2) ^ (COOKIE >>> 16) };
  }
  return undefined;
}

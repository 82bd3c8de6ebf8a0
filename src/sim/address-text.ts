import { canonicalHost } from '../base/endpoint.js';

/** An IP address of 4 or 16 bytes. All zeros, which cards and modems use for "none", gives undefined. */
export function addressText(bytes: Buffer): string | undefined {
  if (bytes.every((byte) => byte === 0)) return undefined;
  return bytes.length === 4 ? bytes.join('.') : canonicalHost(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}

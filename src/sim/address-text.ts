import { addressText as textOf } from '../base/endpoint.js';

/** An IP address of 4 or 16 bytes. All zeros, which cards and modems use for "none", gives undefined. */
export function addressText(bytes: Buffer): string | undefined {
  return bytes.some((byte) => byte !== 0) ? textOf(bytes) : undefined;
}

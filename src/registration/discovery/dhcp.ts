// The SIP server options of DHCPv4 (RFC 3361) and DHCPv6 (RFC 3319), in the forms that DHCP clients hand over.
import { addressText, isIpAddress } from '../../base/endpoint.js';
import { ImsError } from '../../base/errors.js';
import { type PcscfAddress, parsePcscf } from './address.js';

/** By option number: its bytes, those in hex, or the names or addresses that the DHCP client made of them. */
export type DhcpOptions = Partial<Record<120 | 21 | 22, string | Uint8Array>>;

const MAX_NAME_LENGTH = 255;

function addresses(bytes: Buffer, size: number): string[] | undefined {
  if (bytes.length % size !== 0) return undefined;
  return Array.from({ length: bytes.length / size }, (_, at) =>
    addressText(bytes.subarray(at * size, (at + 1) * size)),
  );
}

/** RFC 1035 3.1 and 4.1.4. A pointer must point back and a name has a limit, so this ends. */
function names(bytes: Buffer): string[] | undefined {
  const found: string[] = [];
  for (let start = 0; start < bytes.length; ) {
    let [name, at, next] = ['', start, 0];
    for (let size = bytes[at]; size !== 0; size = bytes[at]) {
      if (size === undefined || name.length > MAX_NAME_LENGTH) return undefined;
      if (size < 64) {
        name += `.${bytes.toString('latin1', at + 1, at + 1 + size)}`;
        at += 1 + size;
        continue;
      }
      const target = ((size - 0xc0) << 8) | (bytes[at + 1] ?? 0xffff);
      if (target < 0 || target >= at) return undefined;
      next ||= at + 2;
      at = target;
    }
    found.push(name.slice(1));
    start = next || at + 1;
  }
  return found;
}

function decode(option: number, bytes: Buffer): string[] | undefined {
  if (option !== 120) return option === 21 ? names(bytes) : addresses(bytes, 16);
  if (bytes[0] === 0) return names(bytes.subarray(1));
  return bytes[0] === 1 ? addresses(bytes.subarray(1), 4) : undefined;
}

/** dhclient writes an option that it does not know as hex with colons, and drops leading zeros. */
function hexBytes(option: number, text: string): Buffer | undefined {
  if (/^(0x)?([\da-f]{2})+$/i.test(text)) return Buffer.from(text.replace(/^0x/i, ''), 'hex');
  if (!/^[\da-f]{1,2}(:[\da-f]{1,2})+$/i.test(text) || (option === 22 && isIpAddress(text))) return undefined;
  return Buffer.from(text.split(':').map((byte) => Number.parseInt(byte, 16)));
}

function hostsIn(option: number, value: unknown): string[] | undefined {
  if (value instanceof Uint8Array) return value.length === 0 ? [] : decode(option, Buffer.from(value));
  if (typeof value !== 'string') return undefined;
  const bytes = hexBytes(option, value.trim());
  return bytes ? decode(option, bytes) : value.split(/[\s,"]+/).filter(Boolean);
}

/** IPv6 first, and names before addresses (RFC 3319 4). */
export function pcscfsFromDhcp(options: DhcpOptions): PcscfAddress[] {
  return ([21, 22, 120] as const).flatMap((option) => {
    const found = hostsIn(option, options[option] ?? '')?.map((host) => parsePcscf(host.replace(/\.$/, '')));
    if (found?.every((address) => address !== undefined)) return found;
    throw new ImsError('invalid-option', `dhcp: option ${option} is not a list of SIP servers, as bytes, hex or text`);
  });
}

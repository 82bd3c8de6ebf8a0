import { isIPv4, isIPv6, SocketAddress } from 'node:net';

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

export function isIPv6Address(address: string): boolean {
  return address.includes(':');
}

/** Node's own isIP compiles its pattern for IPv6, which takes milliseconds, for any text that is not IPv4. */
export function isIpAddress(text: string): boolean {
  return isIPv4(text) || (typeof text === 'string' && isIPv6Address(text) && isIPv6(text));
}

export function formatEndpoint({ address, port }: Endpoint): string {
  return isIPv6Address(address) ? `[${address}]:${port}` : `${address}:${port}`;
}

/** The reverse of `formatEndpoint`. */
export function endpointOf(text: string): Endpoint {
  const colon = text.lastIndexOf(':');
  return { address: text.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(text.slice(colon + 1)) };
}

export function sameEndpoint(a: Endpoint, b: Endpoint): boolean {
  return a.port === b.port && a.address === b.address;
}

/** The one spelling of a host, so that hosts compare as text. */
export function canonicalHost(host: string): string {
  if (isIPv6Address(host) && isIPv6(host)) return new SocketAddress({ address: host, family: 'ipv6' }).address;
  return host.toLowerCase();
}

/** Of 4 or 16 bytes. */
export function addressText(bytes: Buffer): string {
  return bytes.length === 4 ? bytes.join('.') : canonicalHost(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}

export function addressBytes(address: string): Buffer {
  if (!isIPv6Address(address)) return Buffer.from(address.split('.').map(Number));
  const groups = (text = ''): Buffer =>
    Buffer.concat(
      text
        .split(':')
        .filter(Boolean)
        .map((group) => (group.includes('.') ? addressBytes(group) : Buffer.from(group.padStart(4, '0'), 'hex'))),
    );
  const [head, tail] = address.split('::');
  const bytes = Buffer.alloc(16);
  const end = groups(tail);
  bytes.set(groups(head));
  bytes.set(end, 16 - end.length);
  return bytes;
}

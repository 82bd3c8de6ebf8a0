import { canonicalHost } from '../base/endpoint.js';
import { parseDigits } from './syntax.js';

export interface HostPort {
  /** Without brackets, in its canonical spelling. */
  host: string;
  port?: number;
}

export interface SipUri extends HostPort {
  scheme: string;
  user?: string;
}

/** Its three groups are the arguments of `hostPortOf`. */
export const HOST_PORT = String.raw`(?:\[([\da-f:.]+)\]|([\w.-]+))(?:\s*:\s*(\d{1,5}))?`;
const WHOLE_HOST_PORT = new RegExp(`^${HOST_PORT}$`, 'i');

export function hostPortOf(ipv6?: string, other?: string, digits?: string): HostPort | undefined {
  // RFC 5118 4.10: the grammar of RFC 3261 allows a third colon before an IPv4 tail.
  const host = ipv6?.replace(':::', '::') ?? other;
  const port = digits === undefined ? undefined : parseDigits(digits);
  return host === undefined || (port ?? 0) > 65535 ? undefined : { host: canonicalHost(host), port };
}

export function parseHostPort(text: string): HostPort | undefined {
  const found = WHOLE_HOST_PORT.exec(text);
  return hostPortOf(found?.[1], found?.[2], found?.[3]);
}

export function parseSipUri(text: string): SipUri | undefined {
  const [, scheme, user, hostPort = ''] = /^(sips?):(?:([^@]*)@)?([^;?]+)/i.exec(text) ?? [];
  const location = parseHostPort(hostPort);
  if (!scheme || !location) return undefined;
  return { scheme: scheme.toLowerCase(), user: user && unescapeUser(user), host: location.host, port: location.port };
}

function unescapeUser(user: string): string {
  if (!user.includes('%')) return user;
  return user.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Whether two URIs name the same user and place. Parameters are left out, since proxies add their own. */
export function sameUri(a: string, b: string): boolean {
  return a === b || comparisonKey(a) === comparisonKey(b);
}

/** Equal for the URIs that `sameUri` takes for the same. */
export function comparisonKey(text: string): string {
  const uri = parseSipUri(text);
  if (uri) return `${uri.scheme} ${uri.user ?? ''} ${uri.host} ${uri.port ?? ''}`;
  // RFC 3966 4: visual separators do not count.
  return /^tel:/i.test(text) ? text.toLowerCase().replace(/;.*|[-.()]/g, '') : text;
}

/** Whether text is a sip, sips or tel URI that can go between angle brackets as it is. */
export function isSafeUri(text: string): boolean {
  if (!/^[!#-;=?-[\]-~]+$/.test(text)) return false;
  return /^tel:[+\d*#]/i.test(text) || parseSipUri(text) !== undefined;
}

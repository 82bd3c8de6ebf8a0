import { isIPv6Address, isIpAddress } from '../../base/endpoint.js';
import { parseHostPort } from '../../sip/uri.js';
import { TRANSPORTS, type Transport } from '../../transport/network.js';

/** A P-CSCF as someone names it. What is left out, DNS or the defaults decide. */
export interface PcscfAddress {
  host: string;
  port?: number;
  transport?: Transport;
  /** Of a WebSocket. */
  urlPath?: string;
}

/** `HOST`, `HOST:PORT` or `[IPv6]:PORT`, perhaps as a URL such as `tls://HOST` or `wss://HOST/PATH`. */
export function parsePcscf(text: string): PcscfAddress | undefined {
  const [, scheme, place = '', urlPath] = /^(?:(\w+):\/\/)?([^/]*)(\/[!"$-~]*)?$/.exec(text) ?? [];
  const transport = TRANSPORTS.find((known) => known === scheme?.toLowerCase());
  const parsed = parseHostPort(isIPv6Address(place) && isIpAddress(place) ? `[${place}]` : place);
  if (!parsed || parsed.port === 0 || (/^[\d.]+$|:/.test(parsed.host) && !isIpAddress(parsed.host))) return undefined;
  if ((scheme && !transport) || (urlPath && transport !== 'wss')) return undefined;
  return { transport, urlPath, ...parsed };
}

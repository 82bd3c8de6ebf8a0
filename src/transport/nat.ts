import { canonicalHost, type Endpoint, isIpAddress } from '../base/endpoint.js';
import type { SipResponse } from '../sip/message.js';

/** RFC 1918, the carriers' shared space (RFC 6598), and that of 464XLAT and DS-Lite (RFC 7335). */
export function isPrivateIPv4(address: string): boolean {
  const [first, second = 0] = address.split('.').map(Number);
  if (first === 172) return second >> 4 === 1;
  if (first === 100) return second >> 6 === 1;
  return first === 10 || address.startsWith('192.168.') || address.startsWith('192.0.0.');
}

/** Where the peer saw the request come from, as far as its response tells (RFC 3581). */
export function seenFrom({ via }: SipResponse): Endpoint {
  const received = via.parameters.get('received')?.replace(/^\[|]$/g, '') ?? '';
  return {
    address: isIpAddress(received) ? canonicalHost(received) : via.host,
    port: Number(via.parameters.get('rport')) || (via.port ?? 0),
  };
}

/** The public address, if the response shows a NAT (TS 24.229 K.2.1.2.2.1). */
export function natAddressOf(response: SipResponse): string | undefined {
  const { address } = seenFrom(response);
  return address === response.via.host ? undefined : address;
}

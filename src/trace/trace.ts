import { formatEndpoint } from '../base/endpoint.js';
import { startLine } from '../sip/message.js';
import type { Transport } from '../transport/network.js';
import type { Passage } from '../transport/sip-endpoint.js';

/** One SIP message on the wire, with its secrets taken out. */
export interface TracedMessage {
  direction: 'sent' | 'received';
  transport: Transport;
  protected: boolean;
  /** `address:port` */
  local: string;
  remote: string;
  /** Such as `REGISTER` or `401 Unauthorized`. */
  summary: string;
  /** The start line and the headers. */
  head: string;
  body: Uint8Array;
}

const AUTH_HEADER = /^(?:www-authenticate|proxy-authenticate|(?:proxy-)?authorization|authentication-info)$/i;
// Some P-CSCFs leave CK and IK in the challenge. A response would let a reader guess a password offline.
const SECRET_PARAMETER = /(?<![\w-])(ck|ik|response|rspauth)(\s*=\s*)(?:"[^"]+"?|[^\s,"]+)/gi;

export function redactHeader(name: string, value: string): string {
  return AUTH_HEADER.test(name) ? value.replace(SECRET_PARAMETER, '$1$2"[redacted]"') : value;
}

export function traceOf({ direction, message, hop, protected: isProtected }: Passage): TracedMessage {
  const headers = [...message.headers].map(([name, value]) => `${name}: ${redactHeader(name, value)}`);
  return {
    direction,
    transport: hop.transport,
    protected: isProtected,
    local: formatEndpoint(hop.port.local),
    remote: formatEndpoint(hop.remote),
    summary: message.method ?? `${message.status} ${message.reason}`.trim(),
    head: [startLine(message), ...headers].join('\r\n'),
    body: message.body,
  };
}

/** Text from the network must not drive the terminal that shows it. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\uFFFD');
}

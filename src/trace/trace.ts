import { formatEndpoint } from '../base/endpoint.js';
import { startLine } from '../sip/message.js';
import { isSecure, type Transport } from '../transport/network.js';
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

/** SDP carries the SRTP keys (RFC 4568 6.1). The filler is base64 of the same length, so that all still parses. */
export function redactBody(body: Buffer): Buffer {
  if (!body.includes('a=crypto:')) return body;
  const hide = (line: string): string =>
    line.replace(/(?<=inline:)[\w+/]+/gi, (key) => 'REDACTED'.repeat(key.length).slice(0, key.length));
  return Buffer.from(body.toString('latin1').replace(/^a=crypto:.*/gm, hide), 'latin1');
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
    body: redactBody(message.body),
  };
}

/** As it went, but for what was redacted, and with a Content-Length even if it had none. */
export function bytesOf({ head, body }: TracedMessage): Buffer {
  const length = /^(content-length|l):/im.test(head) ? '' : `\r\nContent-Length: ${body.length}`;
  return Buffer.concat([Buffer.from(`${head}${length}\r\n\r\n`), body]);
}

/** Such as `UDP in ESP`. */
export function carrierOf({ transport, protected: isProtected }: TracedMessage): string {
  return `${transport.toUpperCase()}${isProtected && !isSecure(transport) ? ' in ESP' : ''}`;
}

/** A message of the P-CSCF's trace, as it stands in the UE's. */
export function mirrored(message: TracedMessage): TracedMessage {
  const { direction, local, remote } = message;
  return { ...message, direction: direction === 'sent' ? 'received' : 'sent', local: remote, remote: local };
}

/** Text from the network must not drive the terminal that shows it. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\uFFFD');
}

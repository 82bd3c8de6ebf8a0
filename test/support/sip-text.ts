/** A request with this method or a response with this status. `headers` add to the usual ones, or replace them. */
export function sipText(what, headers = {}, body = '') {
  const isRequest = typeof what === 'string';
  const all = {
    Via: 'SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK1;rport',
    From: '"Far" <sip:far@example.org>;tag=far',
    To: '<sip:near@example.org>',
    'Call-ID': 'call',
    CSeq: `1 ${isRequest ? what : 'REGISTER'}`,
    ...headers,
    'Content-Length': Buffer.byteLength(body),
  };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}`);
  return [isRequest ? `${what} sip:near@example.org SIP/2.0` : `SIP/2.0 ${what} Text`, ...lines, '', body].join('\r\n');
}

// Table A.1.1 of TS 34.229-1, a row at a time. It reads the text that was sent, and imports nothing of the SDK.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';

const { equal, match, deepEqual, ok } = assert;

export const CONDITIONS = [1, 2, 3, 4, 5, 6, 7, 10, 11, 12, 13, 14, 15, 16, 17, 28, 29, 30, 31, 32];

function pairs(text = '', separator) {
  const pattern = new RegExp(`([^\\s=${separator}]+)(?:=(?:"([^"]*)"|([^${separator}\\s]*)))?`, 'g');
  return Object.fromEntries(
    [...text.matchAll(pattern)].map(([, name, quoted, bare]) => [name, quoted ?? bare ?? true]),
  );
}

export function read(text) {
  const [head, body] = text.split('\r\n\r\n');
  const [start, ...lines] = head.split('\r\n');
  const all = (name) => lines.filter((line) => line.startsWith(`${name}: `)).map((line) => line.slice(name.length + 2));
  const address = (name) => {
    const [, uri, rest] = /^<([^>]*)>(.*)$/.exec(all(name)[0] ?? '') ?? [];
    return { uri, ...pairs(rest, ';') };
  };
  const digest = (name) => all(name).map((value) => pairs(/^Digest (.*)/.exec(value)[1], ','))[0];
  const [, protocol, sentBy, viaRest] = /^(\S+) ([^;]+)(.*)$/.exec(all('Via')[0]);
  return {
    all,
    body,
    start: start.split(' '),
    list: (name) => all(name).flatMap((value) => value.split(/, */)),
    via: { protocol, sentBy, ...pairs(viaRest, ';') },
    from: address('From'),
    to: address('To'),
    contact: address('Contact'),
    cseq: all('CSeq')[0].split(' '),
    auth: digest('Authorization'),
    challenge: digest('WWW-Authenticate'),
    offers: all('Security-Client').map((entry) => pairs(entry, ';')),
    access: pairs(all('P-Access-Network-Info')[0], ';'),
  };
}

function expectedResponse({ auth }, password) {
  const md5 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');
  const ha1 = md5(`${auth.username}:${auth.realm}:`, password);
  return md5(`${ha1}:${auth.nonce}:${auth.nc}:${auth.cnonce}:auth:${md5(`REGISTER:${auth.uri}`)}`);
}

const always = () => true;
const any =
  (...numbers) =>
  (has) =>
    numbers.some(has);
const butNot = (number, excluded) => (has) => has(number) && !has(excluded);
const both = (first, second) => (has) => has(first) && has(second);
const absent = (name) => (m) => deepEqual(m.all(name), []);
const eachOffer = (check) => (m, x) => {
  ok(m.offers.length > 0);
  for (const offer of m.offers) check(offer, x);
};
const feature =
  (name, value = true) =>
  (m) =>
    equal(m.contact[name], value);
const identityRows = (header) =>
  [
    ['A1', butNot(1, 7), (x) => x.impu],
    ['A2, A15', any(2, 15), (x) => x.initial.from.uri],
    ['A3', butNot(3, 7), (x) => x.derivedImpu],
    ['A7', any(7), (x) => x.emergencyImpu],
    ['A14', any(14), (x) => x.impu],
    ['A17', any(17), (x) => x.initial.from.uri],
  ].map(([name, when, expected]) => [
    `${header} addr-spec, ${name}`,
    when,
    (m, x) => equal(m[header.toLowerCase()].uri, expected(x)),
  ]);
const openingRows = (number) =>
  Object.entries({
    username: (x) => x.impi,
    realm: (x) => x.domain,
    nonce: () => '',
    uri: (x) => `sip:${x.domain}`,
    response: () => '',
  }).map(([name, expected]) => [
    `Authorization ${name}, A${number}`,
    any(number),
    (m, x) => equal(m.auth[name], expected(x)),
  ]);

/** Each is a name, whether it applies, and its check of a message `m` against what the test knows, `x`. */
export const ROWS = [
  ['Method', always, (m) => equal(m.start[0], 'REGISTER')],
  ['Request-URI', any(1, 2, 3), (m, x) => equal(m.start[1], `sip:${x.domain}`)],
  ['Request-URI, A14, A15', any(14, 15), (m, x) => equal(m.start[1], `sip:${x.domain}`)],
  ['SIP-Version', always, (m) => equal(m.start[2], 'SIP/2.0')],
  ['Route', always, absent('Route')],
  ['Via sent-protocol', always, (m, x) => equal(m.via.protocol, `SIP/2.0/${x.transport.toUpperCase()}`)],
  ['Via sent-by, unprotected', any(1, 3, 14, 15), (m, x) => equal(m.via.sentBy.replace(/:\d+$/, ''), x.host)],
  ['Via sent-by, A2', any(2), (m, x) => equal(m.via.sentBy, `${x.host}:${x.serverPort}`)],
  ['Via response-port', any(1, 3), (m, x) => x.transport === 'udp' && equal(m.via.rport, true)],
  ['Via branch', always, (m) => match(m.via.branch, /^z9hG4bK./)],
  ...identityRows('From'),
  ['From tag', always, (m) => match(m.from.tag, /./)],
  ...identityRows('To'),
  ['To tag', always, (m) => equal(m.to.tag, undefined)],
  [
    'Contact addr-spec, unprotected',
    any(1, 3, 14, 15),
    (m, x) => equal(/@([^;]*)/.exec(m.contact.uri)[1], `${x.host}:${x.plainPort}`),
  ],
  ['Contact addr-spec, A2', any(2), (m, x) => equal(/@([^;]*)/.exec(m.contact.uri)[1], `${x.host}:${x.serverPort}`)],
  ['Contact sos', any(7), (m) => match(m.contact.uri, /^sip:.*;sos(;|$)/)],
  [
    'icsi-ref',
    any(4),
    (m) => ok(m.contact['+g.3gpp.icsi-ref'].split(',').includes('urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel')),
  ],
  ['smsip', butNot(6, 7), feature('+g.3gpp.smsip')],
  ['video', any(10), feature('video')],
  ['audio', (has) => has(28) && (has(29) || has(30)), feature('audio')],
  ['cs2ps-srvcc', butNot(11, 7), feature('+g.3gpp.cs2ps-srvcc')],
  ['cs2ps-srvcc-alerting', butNot(12, 7), feature('+g.3gpp.cs2ps-srvcc-alerting')],
  ['none of those three in an emergency', any(7), (m) => assert.doesNotMatch(m.all('Contact')[0], /smsip|cs2ps/)],
  ['accesstype, cellular', butNot(13, 16), feature('+g.3gpp.accesstype', 'cellular2')],
  ['accesstype, WLAN', both(13, 16), feature('+g.3gpp.accesstype', 'wlan1')],
  ['c-p-instance', any(5), feature('+sip.instance', '<urn:gsma:imei:90420156-025763-0>')],
  ['expires', always, (m, x) => equal(m.contact.expires ?? m.all('Expires')[0], x.isLeaving ? '0' : '600000')],
  ['Require', any(1, 2), (m) => ok(m.list('Require').includes('sec-agree'))],
  ['Proxy-Require', any(1, 2), (m) => ok(m.list('Proxy-Require').includes('sec-agree'))],
  ['Supported gruu', any(5), (m) => ok(m.list('Supported').includes('gruu'))],
  ['Supported path', always, (m) => ok(m.list('Supported').includes('path'))],
  ['CSeq value, initial', any(1, 3, 14), (m) => match(m.cseq[0], /^\d+$/)],
  ['CSeq value, subsequent', any(2, 15), (m, x) => equal(Number(m.cseq[0]), Number(x.previous.cseq[0]) + 1)],
  ['CSeq method', always, (m) => equal(m.cseq[1], 'REGISTER')],
  ['Call-ID', always, (m) => match(m.all('Call-ID')[0], /./)],
  ['Security-Client mechanism-name', any(1, 2), eachOffer((offer) => equal(offer['ipsec-3gpp'], true))],
  ['Security-Client algorithm', any(1, 2), eachOffer(({ alg }) => equal(alg, 'hmac-sha-1-96'))],
  ['Security-Client protocol', any(1, 2), eachOffer(({ prot = 'esp' }) => equal(prot, 'esp'))],
  ['Security-Client mode', any(1, 2), eachOffer(({ mod = 'trans' }) => equal(mod, 'trans'))],
  [
    'Security-Client encrypt-algorithm',
    any(1, 2),
    eachOffer(({ ealg }) => match(ealg, /^(des-ede3-cbc|aes-cbc|null)$/)),
  ],
  ...['c', 's'].flatMap((side) => [
    [
      `Security-Client spi-${side}`,
      any(1, 2),
      eachOffer((offer, x) => x.checkSpi(offer[`spi-${side}`], offer[`port-${side}`])),
    ],
    [
      `Security-Client port-${side}`,
      any(1, 2),
      eachOffer((offer, x) => ok(x.protectedPorts.includes(Number(offer[`port-${side}`])))),
    ],
  ]),
  ['Security-Client absent', any(3, 14, 15), absent('Security-Client')],
  ['Security-Verify', any(2), (m, x) => deepEqual(m.list('Security-Verify'), x.unauthorized.list('Security-Server'))],
  ['Security-Verify absent', any(1, 3, 14, 15), absent('Security-Verify')],
  ...openingRows(1),
  ...openingRows(14),
  ['Authorization absent, A3', any(3), absent('Authorization')],
  ['Authorization username', any(2, 15), (m, x) => equal(m.auth.username, x.impi)],
  ['Authorization realm', any(2, 15), (m, x) => equal(m.auth.realm, x.unauthorized.challenge.realm)],
  ['Authorization nonce', any(2, 15), (m, x) => equal(m.auth.nonce, x.unauthorized.challenge.nonce)],
  [
    'Authorization opaque',
    any(2, 15),
    (m, x) => equal(m.auth.opaque, x.unauthorized.challenge.opaque ?? assert.fail()),
  ],
  ['Authorization digest-uri', any(2, 15), (m, x) => equal(m.auth.uri, `sip:${x.domain}`)],
  ['Authorization qop-value', any(2, 15), (m) => equal(m.auth.qop, 'auth')],
  ['Authorization cnonce-value', any(2, 15), (m) => match(m.auth.cnonce, /./)],
  ['Authorization nonce-count', any(2, 15), (m, x) => equal(m.auth.nc, x.nonceUses.toString(16).padStart(8, '0'))],
  ['Authorization response, A2', any(2), (m, x) => equal(m.auth.response, expectedResponse(m, x.res))],
  ['Authorization response, A15', any(15), (m, x) => equal(m.auth.response, expectedResponse(m, x.password))],
  ['Authorization algorithm, A2', any(2), (m) => equal(m.auth.algorithm, 'AKAv1-MD5')],
  ['Authorization algorithm, A15', any(15), (m) => equal(m.auth.algorithm, 'MD5')],
  ['Max-Forwards', always, (m) => match(m.all('Max-Forwards')[0], /^[1-9]\d*$/)],
  ['P-Access-Network-Info', any(2, 15), (m) => equal(m.all('P-Access-Network-Info').length, 1)],
  [
    'access-net-spec, E-UTRAN',
    both(2, 31),
    (m) => deepEqual(m.access, { '3GPP-E-UTRAN-FDD': true, 'utran-cell-id-3gpp': '0010133C476B4321' }),
  ],
  ['access-net-spec, DSL', any(14, 15), (m) => match(m.all('P-Access-Network-Info')[0], /^\w*DSL\w*;dsl-location=./)],
  [
    'access-net-spec, WLAN',
    both(2, 16),
    (m) => match(m.all('P-Access-Network-Info')[0], /^IEEE-802\.11[abgn]?;i-wlan-node-id=[\da-f]{12}$/i),
  ],
  [
    'access-net-spec, NR',
    both(2, 32),
    (m) => deepEqual(m.access, { '3GPP-NR-TDD': true, 'utran-cell-id-3gpp': '001010033C40076B4321' }),
  ],
  ['Content-Length', always, (m) => deepEqual(m.all('Content-Length'), [String(m.body.length)])],
];

import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseAddress, parseDigest, retryAfterOf } from '../../src/sip/fields.js';
import { StreamFramer } from '../../src/sip/framer.js';
import { parseMessage, serializeMessage } from '../../src/sip/index.js';
import { createRequest } from '../../src/sip/message.js';
import { quote, unquote } from '../../src/sip/syntax.js';
import { isSafeUri, parseSipUri, sameUri } from '../../src/sip/uri.js';
import { ROOT } from '../support/fixtures.js';
import { SHARED_IS_ABSENT } from '../support/no-skips.js';

const HEAD = [
  'Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1',
  'From: <sip:a@x>;tag=1',
  'To: <sip:b@x>',
  'Call-ID: id',
  'CSeq: 1 MESSAGE',
];
const lines = (...all) => Buffer.from(`${all.join('\r\n')}\r\n\r\n`);
const message = (body, ...extra) =>
  Buffer.concat([
    lines('MESSAGE sip:b@x SIP/2.0', ...HEAD, ...extra, `Content-Length: ${body.length}`),
    Buffer.from(body),
  ]);
const SEEDED = { seed: 1, numRuns: 300 };

const vectors = join(ROOT, '../shared/vectors/sip-valid');
test('the valid messages of RFC 4475 and RFC 5118', { skip: !existsSync(vectors) && SHARED_IS_ABSENT }, () => {
  const { messages } = JSON.parse(readFileSync(join(vectors, 'index.json'), 'utf8'));
  assert.equal(messages.length, 24);
  for (const { file, method, requestUri, status, reason, callId, cseq, cseqMethod, bodyLength } of messages) {
    const first = parseMessage(readFileSync(join(vectors, file)));
    for (const parsed of [first, parseMessage(serializeMessage(first))]) {
      assert.deepEqual(
        [parsed.method, parsed.uri, parsed.status, parsed.reason, parsed.callId, parsed.cseq, parsed.body.length],
        [method, requestUri, status, reason, callId, { sequence: cseq, method: cseqMethod }, bodyLength],
        file,
      );
    }
  }
});

test('compact forms, folding, and repeated or comma-joined headers', () => {
  const parsed = parseMessage(
    lines(
      'SIP/2.0 200 OK',
      'v: SIP / 2.0 / tcp [2001:DB8:0::1]:5070 ;branch = z9hG4bKa, SIP/2.0/UDP b',
      'VIA  : SIP/2.0/UDP c',
      'f: <sip:a@x>;tag=1',
      't:',
      '\t<sip:b@x>',
      'i: id',
      'CSeq: 7',
      '  REGISTER',
      'm: "Doe, \\"J\\" <1>" <sip:a,b@x;lr>;expires=5, sip:c@x;expires=6',
    ),
  );
  const plain = (field) => ({ ...field, parameters: new Map(field.parameters) });
  assert.deepEqual(plain(parsed.via), {
    transport: 'TCP',
    host: '2001:db8::1',
    port: 5070,
    parameters: new Map([['branch', 'z9hG4bKa']]),
  });
  assert.equal(parsed.headers.list('Via').length, 3);
  assert.equal(parsed.headers.get('To'), '<sip:b@x>');
  assert.deepEqual(parsed.cseq, { sequence: 7, method: 'REGISTER' });
  assert.deepEqual(parsed.headers.list('Contact').map(parseAddress).map(plain), [
    { displayName: 'Doe, "J" <1>', uri: 'sip:a,b@x;lr', parameters: new Map([['expires', '5']]) },
    { uri: 'sip:c@x', parameters: new Map([['expires', '6']]) },
  ]);
});

test('header fields', () => {
  assert.deepEqual(
    new Map(parseDigest('digest realm="a,b", NONCE = "x==",qop="auth,auth-int" , algorithm=AKAv1-MD5')),
    new Map(Object.entries({ realm: 'a,b', nonce: 'x==', qop: 'auth,auth-int', algorithm: 'AKAv1-MD5' })),
  );
  assert.equal(parseDigest('Basic abc'), undefined);
  assert.equal(retryAfterOf(parseMessage(message('', 'Retry-After: 120 (busy);duration=5')).headers), 120);
  assert.deepEqual(parseSipUri('sip:%61;p=1@[::ffff:192.0.2.1]:5060;lr'), {
    scheme: 'sip',
    user: 'a;p=1',
    host: '::ffff:192.0.2.1',
    port: 5060,
  });
  assert(sameUri('sip:a@[2001:db8::2]:7', 'SIP:a@[2001:DB8:0:0::2]:7;alias=x~1~1'));
  assert(sameUri('tel:+1-555-0100', 'tel:+15550100'));
  for (const other of ['sip:A@h:7', 'sip:a@h:8', 'sip:a@h', 'sip:a@g:7']) assert(!sameUri('sip:a@h:7', other), other);
  for (const unsafe of ['sip:a@h>', 'sip:a@h\r\nX: y', 'sip:"a@h', 'sip:a b@h', 'http://h'])
    assert(!isSafeUri(unsafe), unsafe);
});

test('a malformed message is refused with its cause', () => {
  const start = 'MESSAGE sip:b@x SIP/2.0';
  const cases = [
    [Buffer.from('hello'), /no empty line/],
    [lines('HTTP/1.1 200 OK', ...HEAD), /first line/],
    [lines('SIP/2.0 1000 OK', ...HEAD), /first line/],
    [lines(start, ...HEAD, 'no colon'), /line 7 is not a header/],
    [lines(start, ...HEAD, 'X: a\rY: b'), /bare carriage return/],
    [lines(start, ...HEAD, 'Content-Length: -1'), /Content-Length/],
    [lines(start, ...HEAD, 'Content-Length: 0', 'l: 1'), /Content-Length/],
    [lines(start, ...HEAD, 'Content-Length: 5'), /shorter/],
    [lines(start, ...HEAD.slice(0, 4), 'CSeq: x MESSAGE'), /CSeq/],
    [lines(start, 'Via: nowhere', ...HEAD), /Via/],
    [lines(start, 'Via: SIP/2.0/UDP host\u00a0;branch=a', ...HEAD), /Via/],
    [lines(start, ...HEAD, ...Array(600).fill('X: y')), /more than 512/],
    [Buffer.alloc(300_000, 'a'), /larger than/],
    ...HEAD.map((line) => [
      lines(start, ...HEAD.filter((other) => other !== line)),
      new RegExp(`no ${line.split(':')[0]} header`),
    ]),
  ];
  for (const [bytes, cause] of cases)
    assert.throws(() => parseMessage(bytes), { code: 'malformed-message', message: cause });
});

test('a damaged message parses or is refused, and never throws anything else', () => {
  const original = message('body', 'Contact: "A" <sip:a@[::1]:5>;q=1');
  const edits = fc.array(fc.tuple(fc.nat(original.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(edits, (changes) => {
      const bytes = Buffer.from(original);
      for (const [at, value] of changes) bytes[at] = value;
      try {
        assert.equal(parseMessage(serializeMessage(parseMessage(bytes))).callId, parseMessage(bytes).callId);
      } catch (error) {
        assert.equal(error.code, 'malformed-message');
      }
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

test('bodies stay bytes, however a stream is cut', () => {
  fc.assert(
    fc.property(
      fc.array(fc.uint8Array({ maxLength: 50 }), { maxLength: 4 }),
      fc.integer({ min: 1, max: 400 }),
      (bodies, size) => {
        const stream = Buffer.concat(bodies.flatMap((body) => [Buffer.from('\r\n\r\n'), message(body)]));
        const framer = new StreamFramer();
        const received = [];
        for (let at = 0; at < stream.length; at += size) {
          framer.push(stream.subarray(at, at + size));
          for (let next = framer.next(); next; next = framer.next()) received.push(next.body);
        }
        assert.deepEqual(
          received,
          bodies.map((body) => Buffer.from(body)),
        );
      },
    ),
    SEEDED,
  );
});

test('a stream without Content-Length, or without an end to its headers, is refused', () => {
  for (const [bytes, cause] of [
    [lines('MESSAGE sip:b@x SIP/2.0', ...HEAD), /without Content-Length/],
    [Buffer.alloc(300_000, 'a'), /larger/],
  ]) {
    const framer = new StreamFramer();
    framer.push(bytes);
    assert.throws(() => framer.next(), { code: 'malformed-message', message: cause });
  }
});

test('no text can add a header line', () => {
  const build = (uri, header) =>
    serializeMessage(
      createRequest(
        { method: 'MESSAGE', uri, headers: [...HEAD.slice(1).map((line) => line.split(': ')), header] },
        'SIP/2.0/UDP h',
      ),
    );
  assert.match(build('sip:b@x', ['Subject', 'é']).toString(), /\r\nSubject: é\r\nContent-Length: 0\r\n\r\n$/);
  for (const [uri, header] of [
    ['sip:b@x', ['Subject', 'a\r\nX: y']],
    ['sip:b@x', ['Subject', 'a\nX: y']],
    ['sip:b@x', ['X: y\r\nZ', 'a']],
    ['sip:b\n@x', ['A', 'b']],
    ['sip:b@x', ['A', undefined]],
  ]) {
    assert.throws(() => build(uri, header), { code: 'invalid-option' });
  }
  fc.assert(
    fc.property(fc.string(), (text) => unquote(quote(text)) === text),
    SEEDED,
  );
});

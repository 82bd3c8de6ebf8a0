import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { mediaLines, mediaWorld, PEER, peerSdp, portOf } from '../support/media.js';

const ENCODED = { format: 'encoded' };
const KEY = Buffer.alloc(30, 'secret').toString('base64');
const crypto = (tag, bits, rest = '') => `a=crypto:${tag} AES_CM_128_HMAC_SHA1_${bits} inline:${KEY}${rest}`;
const versionOf = (sdp) => Number(/^o=- \d+ (\d+)/m.exec(sdp)[1]);
const INCOMPATIBLE = { code: 'media-incompatible' };
const VOLTE_OFFER = peerSdp('RTP/AVP 107 116 96 110 111', [
  'a=rtpmap:107 AMR-WB/16000/1',
  'a=fmtp:107 octet-align=1',
  'a=rtpmap:116 AMR-WB/16000/1',
  'a=fmtp:116 mode-set=0,1,2; max-red=0',
  'a=rtpmap:96 AMR/8000',
  'a=rtpmap:110 telephone-event/8000',
  'a=rtpmap:111 telephone-event/16000',
  'a=curr:qos local none',
  'm=video 5008 RTP/AVPF 99',
  'a=rtpmap:99 H264/90000',
]);

test('the first offer follows TS 26.114, on an even port', async (t) => {
  const offer = (await mediaWorld(t).open(ENCODED)).createOffer('sendrecv');
  assert.equal(portOf(offer) % 2, 0);
  assert.deepEqual(mediaLines(offer), [
    `m=audio ${portOf(offer)} RTP/AVP 96 97 8 0 98 99`,
    ...['b=AS:80', 'b=RS:600', 'b=RR:2000'],
    ...['96 AMR-WB/16000/1', '97 AMR/8000/1', '8 PCMA/8000', '0 PCMU/8000'].map((map) => `a=rtpmap:${map}`),
    ...['a=rtpmap:98 telephone-event/16000', 'a=rtpmap:99 telephone-event/8000'],
    ...[96, 97].map((type) => `a=fmtp:${type} mode-change-capability=2;max-red=220`),
    ...['a=fmtp:98 0-15', 'a=fmtp:99 0-15', 'a=ptime:20', 'a=maxptime:240', 'a=sendrecv'],
  ]);
});

test('b=AS is that of TS 26.114 tables 6.7 and 6.8', async (t) => {
  const { open } = mediaWorld(t);
  const cases = [
    ['AMR', '192.0.2.1', 29],
    ['AMR', '2001:db8::1', 37],
    ['AMR-WB', '192.0.2.2', 41],
    ['AMR-WB', '2001:db8::2', 49],
  ];
  for (const [codec, address, expected] of cases) {
    const session = await open({ ...ENCODED, codecs: [codec] }, address);
    assert.equal(mediaLines(session.createOffer('sendrecv'))[1], `b=AS:${expected}`);
  }
});

test('an answer has one speech type with its fmtp, DTMF at its rate, and refuses video in later offers too', async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  const answer = session.createAnswer(VOLTE_OFFER, 'sendrecv');
  assert.deepEqual(mediaLines(answer), [
    `m=audio ${portOf(answer)} RTP/AVP 116 111`,
    ...['b=AS:30', 'b=RS:600', 'b=RR:2000', 'a=rtpmap:116 AMR-WB/16000/1', 'a=rtpmap:111 telephone-event/16000'],
    ...['a=fmtp:116 mode-set=0,1,2; max-red=0', 'a=fmtp:111 0-15', 'a=ptime:20', 'a=maxptime:240', 'a=sendrecv'],
    'm=video 0 RTP/AVPF 99',
  ]);
  assert.equal(session.createOffer('sendrecv'), answer);
  assert.match(session.createOffer('sendrecv', { everyCodec: true }), /RTP\/AVP 116 96 8 0 111 97\r\n[\s\S]*m=video 0/);
});

test('of several mode sets, the answer takes the largest', async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  const lines = ['7', '0,2,4,7', '0,7'].flatMap((modes, at) => [
    `a=rtpmap:${96 + at} AMR/8000`,
    `a=fmtp:${96 + at} mode-set=${modes}`,
  ]);
  assert.match(session.createAnswer(peerSdp('RTP/AVP 96 97 98', lines), 'sendrecv'), /RTP\/AVP 97\r/);
});

test('the version rises only with a change, which may be in further attributes', async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  const extras = { attributes: ['curr:qos local sendrecv'] };
  const offers = [['sendrecv'], ['sendrecv'], ['sendonly'], ['sendonly', extras], ['sendonly', extras]].map((how) =>
    session.createOffer(...how),
  );
  assert.deepEqual(offers.map(versionOf), [1, 1, 2, 3, 3]);
  assert.equal(mediaLines(offers[3]).at(-1), 'a=curr:qos local sendrecv');
});

test('directions are answered as RFC 3264 says, and c=0.0.0.0 holds', async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  for (const [offered, wanted, answered, address = PEER.address, seen = offered] of [
    ['sendonly', 'sendrecv', 'recvonly'],
    ['recvonly', 'sendrecv', 'sendonly'],
    ['inactive', 'sendrecv', 'inactive'],
    ['sendonly', 'sendonly', 'inactive'],
    ['sendrecv', 'sendonly', 'sendonly'],
    ['sendrecv', 'sendrecv', 'recvonly', '0.0.0.0', 'sendonly'],
  ]) {
    const answer = session.createAnswer(peerSdp('RTP/AVP 0', [`a=${offered}`], { ...PEER, address }), wanted);
    assert.deepEqual([mediaLines(answer).at(-1), session.remoteDirection], [`a=${answered}`, seen]);
  }
});

test('an offer that cannot be taken says why and changes nothing', async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  const answer = session.createAnswer(peerSdp('RTP/AVP 8'), 'sendrecv');
  const amr = (fmtp) => peerSdp('RTP/AVP 96', ['a=rtpmap:96 AMR/8000', `a=fmtp:96 ${fmtp}`]);
  for (const [offer, message] of [
    ['nonsense', /no audio stream/],
    ['m=audio', /malformed/],
    ...['crc=1', 'interleaving=4', 'mode-set=9'].map((fmtp) => [amr(fmtp), /has none of/]),
    [peerSdp('RTP/AVP 18'), /has none of/],
    [peerSdp('RTP/AVP 96', ['a=rtpmap:96 AMR/8000/2']), /has none of/],
    [peerSdp('RTP/SAVP 0', [crypto(1, 80)]), /SRTP, which is off/],
    [peerSdp('UDP/TLS/RTP/SAVPF 0'), /neither/],
    [peerSdp('RTP/AVP 0', [], { ...PEER, port: 0 }), /turns audio off/],
    [peerSdp('RTP/AVP 0', [], { ...PEER, address: '2001:db8::9' }), /IPv6/],
    [peerSdp('RTP/AVP 0', [], { ...PEER, address: 'media.example' }), /no IP address/],
  ]) {
    assert.throws(() => session.createAnswer(offer, 'sendrecv'), { ...INCOMPATIBLE, message });
  }
  assert.equal(session.createOffer('sendrecv'), answer);
});

test("another fork's answer replaces the first, and a rollback undoes both", async (t) => {
  const session = await mediaWorld(t).open(ENCODED);
  session.createOffer('sendrecv');
  session.applyAnswer(peerSdp('RTP/AVP 97', ['a=rtpmap:97 AMR/8000']));
  assert.equal(session.codec, 'AMR');
  session.applyAnswer(peerSdp('RTP/AVP 0'));
  assert.equal(session.codec, 'PCMU');
  session.rollback();
  assert.equal(session.codec, undefined);
  assert.throws(() => session.applyAnswer(peerSdp('RTP/AVP 0')), { code: 'invalid-state' });
});

test('SRTP is offered with a key for each suite, and no answer can lower it', async (t) => {
  const session = await mediaWorld(t).open({ ...ENCODED, edgeSecurity: true });
  const offer = session.createOffer('sendrecv');
  assert.match(offer, /RTP\/SAVP[\s\S]*a=3ge2ae:requested/);
  assert.equal(new Set(offer.match(/inline:\S{40}\r/g)).size, 2);
  for (const answer of [peerSdp('RTP/AVP 0'), peerSdp('RTP/SAVP 0'), peerSdp('RTP/SAVP 0', [crypto(1, 32)])]) {
    assert.throws(
      () => session.applyAnswer(answer),
      (error) => error.code === INCOMPATIBLE.code && !inspect(error).includes(KEY),
    );
  }
  session.applyAnswer(peerSdp('RTP/SAVP 0', [crypto(2, 32)]));
  assert(session.isSecure);
  assert.doesNotMatch(inspect(session, { depth: null, showHidden: true }), /inline:|73 65 63 72 65 74/);
});

test('an answer takes the first crypto line that it can, with a new key only for a new peer', async (t) => {
  const session = await mediaWorld(t).open({ ...ENCODED, srtp: 'optional' });
  const lines = [crypto(1, 80, ' WSH=64 UNENCRYPTED_SRTP'), crypto(2, 80, 'AAAA'), crypto(3, 32, '|2^31|1:4')];
  const answerTo = (peer) =>
    /a=crypto:(.*)/.exec(session.createAnswer(peerSdp('RTP/SAVP 0', lines, peer), 'sendrecv'))[1];
  const first = answerTo(PEER);
  assert.match(first, /^3 AES_CM_128_HMAC_SHA1_32 /);
  assert.equal(answerTo(PEER), first);
  assert.notEqual(answerTo({ ...PEER, port: 6000 }), first);
});

test('bad options are refused by name', async (t) => {
  const { open } = mediaWorld(t);
  for (const options of [
    { codecs: [] },
    { codecs: ['G729'] },
    { sampleRate: 44_100 },
    { edgeSecurity: true, srtp: 'off' },
  ]) {
    await assert.rejects(open(options), { code: 'invalid-option', message: new RegExp(Object.keys(options)[0]) });
  }
});

test('a damaged offer is answered or called incompatible', async (t) => {
  const session = await mediaWorld(t).open({ ...ENCODED, srtp: 'optional' });
  const offer = VOLTE_OFFER.replace('a=curr', `${crypto(1, 80)}\r\na=rtcp:9\r\na=ptime:40\r\nb=AS:30\r\na=curr`);
  const edit = fc.tuple(fc.nat(offer.length), fc.nat(12), fc.constantFrom('', ' ', '\r\n', '99999', '/', '-1', 'é'));
  fc.assert(
    fc.property(fc.array(edit, { maxLength: 4 }), (edits) => {
      const damaged = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), offer);
      try {
        assert.doesNotMatch(session.createAnswer(damaged, 'sendrecv').replace(/inline:.*/, ''), /undefined|NaN/);
      } catch (error) {
        if (error.code !== INCOMPATIBLE.code) throw error;
      }
    }),
    { numRuns: 1000 },
  );
});

test('octet-aligned AMR is offered on request, and digits go at 8000 if the peer names no other rate', async (t) => {
  const session = await mediaWorld(t).open({ format: 'encoded', codecs: ['AMR-WB'], octetAlign: true });
  assert.match(session.createOffer('sendrecv'), /RTP\/AVP 96 97 98\r.*a=fmtp:97 [^\r]*octet-align=1/s);
  const lines = ['a=rtpmap:110 AMR-WB/16000', 'a=fmtp:110 octet-align=1', 'a=rtpmap:101 telephone-event/8000'];
  session.applyAnswer(peerSdp('RTP/AVP 110 101', lines));
  assert.match(session.createOffer('sendrecv'), /RTP\/AVP 97 101\r/);
});

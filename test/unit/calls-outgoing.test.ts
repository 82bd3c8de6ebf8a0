import assert from 'node:assert/strict';
import { test } from 'node:test';
import { peerSdp } from '../support/media.js';
import { bodyOf, FAR, farEnd, OWN, PATH, pcma, qos, RELIABLE } from '../support/virtual/far-end.js';
import { headerOf, headersOf, MINUTE, SECOND } from '../support/virtual/world.js';

const qosLines = (text) => bodyOf(text).match(/^a=(curr|des|conf):.*/gm);

test('the INVITE is that of IR.92, and the registration declares MMTel', async (t) => {
  const { dial, sent } = await farEnd(t, {}, { accessNetwork: { type: 'VDSL' } });
  const { invite, call } = await dial('555 0007');
  const icsi = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"';
  assert.match(invite, /^INVITE sip:5550007;phone-context=example.org@example.org;user=phone SIP/);
  assert.equal(headerOf(invite, 'P-Preferred-Service'), 'urn:urn-7:3gpp-service.ims.icsi.mmtel');
  assert.equal(headerOf(invite, 'Accept-Contact'), `*;${icsi}`);
  assert(headerOf(invite, 'Contact').endsWith(`>;${icsi};audio`));
  assert(headerOf(sent('REGISTER')[0].text, 'Contact').includes(`;${icsi};audio`));
  assert.equal(headerOf(invite, 'Supported'), '100rel, timer, replaces, 199, precondition');
  assert.equal(headerOf(invite, 'Require'), undefined);
  assert.equal(headerOf(invite, 'Accept'), 'application/sdp, application/3gpp-ims+xml');
  assert.equal(headerOf(invite, 'Session-Expires'), '1800');
  assert.equal(headerOf(invite, 'P-Early-Media'), 'supported');
  assert.match(headerOf(invite, 'P-Access-Network-Info'), /^VDSL/);
  assert.deepEqual(qosLines(invite), [
    'a=curr:qos local none',
    'a=curr:qos remote none',
    'a=des:qos mandatory local sendrecv',
    'a=des:qos optional remote sendrecv',
  ]);
  assert.deepEqual([call.state, call.remote.number, call.local], ['calling', '5550007', OWN]);
});

test('the UPDATE waits for the PRACK and the bearer, and the 200 needs no SDP', async (t) => {
  let reserved;
  const tokens = [];
  const reserve = (call) => tokens.push(...call.mediaAuthorization) && new Promise((resolve) => (reserved = resolve));
  const { dial, far, finish } = await farEnd(t, { reserve });
  const { invite, call } = await dial();
  const states = [];
  call.on('state', (state) => states.push(state));
  const progress = {
    lines: [
      ...RELIABLE(7, 'precondition'),
      'P-Media-Authorization: 00AB, 00CD',
      'Record-Route: <sip:b;lr>, <sip:a;lr>',
    ],
    body: pcma(qos('none', 'none', 'a=conf:qos remote sendrecv')),
  };
  far.reply(invite, 183, progress);
  far.reply(invite, 183, progress);
  const prack = await far.next('PRACK');
  assert.equal(headerOf(prack, 'RAck'), '7 1 INVITE');
  assert.deepEqual(headersOf(prack, 'Route'), ['<sip:a;lr>', '<sip:b;lr>']);
  assert.deepEqual(tokens, ['00AB', '00CD']);
  far.reply(prack, 200);
  far.reply(invite, 180, { lines: RELIABLE(9) });
  await far.expectNo('UPDATE');
  await far.expectNo('PRACK');

  reserved();
  const update = await far.next('UPDATE');
  assert.equal(headerOf(update, 'Require'), 'precondition');
  assert.deepEqual(qosLines(update), qos('sendrecv', 'none'));
  far.reply(update, 200, { body: pcma(qos('sendrecv', 'sendrecv')) });
  far.reply(invite, 180, { lines: RELIABLE(8) });
  far.reply(await far.next('PRACK'), 200);
  far.reply(invite, 200);
  await finish(call.answered);
  assert.equal(headerOf(await far.next('ACK'), 'CSeq'), '1 ACK');
  far.reply(invite, 200);
  await far.next('ACK');
  assert.deepEqual([states, call.codec], [['ringing', 'active'], 'PCMA']);

  const hangingUp = call.hangUp();
  const bye = await far.next('BYE');
  assert.equal(headerOf(bye, 'CSeq'), '5 BYE');
  assert.equal(headerOf(bye, 'Reason'), 'RELEASE_CAUSE;cause=1;text="User ends call"');
  far.reply(bye, 200);
  await finish(hangingUp);
  assert.deepEqual(await call.ended, { reason: 'hung-up' });
});

test('a CANCEL waits for a provisional response, and a 200 that crosses it gets ACK and BYE', async (t) => {
  const { dial, far, calls } = await farEnd(t);
  const { invite, call } = await dial();
  void call.hangUp();
  await far.expectNo('CANCEL');
  assert.deepEqual([call.state, calls.all], ['ended', []]);
  far.reply(invite, 180);
  const cancel = await far.next('CANCEL');
  assert.match(headerOf(cancel, 'Reason'), /^RELEASE_CAUSE;cause=1/);
  far.reply(invite, 200, { body: pcma() });
  await far.next('ACK');
  await far.next('BYE');
  await assert.rejects(call.answered, { code: 'call-ended' });
});

test('a 422 raises the interval once, and one that asks for no more ends the call', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 422, { lines: ['Min-SE: 3600'] });
  const second = await far.next('INVITE');
  assert.deepEqual(
    ['Session-Expires', 'Min-SE', 'CSeq'].map((name) => headerOf(second, name)),
    ['3600', '3600', '2 INVITE'],
  );
  for (const name of ['Call-ID', 'From', 'To']) assert.equal(headerOf(second, name), headerOf(invite, name));
  far.reply(second, 422, { lines: ['Min-SE: 3600'] });
  assert.equal((await finish(call.ended)).error.status, 422);
});

test('each way of failing has its reason', async (t) => {
  const { dial, far, finish, ue } = await farEnd(t);
  const { ports } = ue.leftovers;
  const endOf = async (script) => {
    far.forget();
    const { invite, call } = await dial();
    await script(invite);
    const end = await finish(call.ended);
    assert.equal(ue.leftovers.ports, ports);
    return end;
  };
  const busy = await endOf((invite) => far.reply(invite, 486, { lines: ['Reason: Q.850;cause=17;text="User busy"'] }));
  assert.deepEqual(
    [busy.reason, busy.error.status, busy.cause],
    ['refused', 486, { protocol: 'Q.850', code: 17, text: 'User busy' }],
  );
  const silent = await endOf(() => {});
  assert.deepEqual([silent.reason, silent.error.code], ['failed', 'pcscf-unreachable']);
  assert.equal((await endOf((invite) => far.reply(invite, 180))).reason, 'no-answer');
  assert.match(headerOf(await far.next('CANCEL'), 'Reason'), /cause=6/);
  for (const body of [undefined, peerSdp('RTP/AVP 18')]) {
    assert.equal((await endOf((invite) => far.reply(invite, 200, { body }))).error.code, 'media-incompatible');
    await far.next('ACK');
    far.reply(await far.next('BYE'), 200);
  }
  const mute = await endOf((invite) => far.reply(invite, 200, { body: pcma() }));
  assert.deepEqual([mute.reason, mute.error.code], ['peer-lost', 'call-dropped']);
  assert.match(headerOf(await far.next('BYE'), 'Reason'), /cause=2/);
});

test('a bearer that cannot be had cancels the call', async (t) => {
  const { dial, far } = await farEnd(t, { reserve: () => Promise.reject(new Error('no radio')) });
  const { invite, call } = await dial();
  far.reply(invite, 183, { lines: RELIABLE(1, 'precondition'), body: pcma(qos('none', 'none')) });
  await far.next('CANCEL');
  assert.match((await call.ended).error.message, /no radio/);
});

test('a withheld identity is not in From or Referred-By', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial('+15550000007', { anonymous: true });
  assert.match(headerOf(invite, 'From'), /^"Anonymous" <sip:anonymous@anonymous.invalid>/);
  assert.equal(headerOf(invite, 'Privacy'), 'id');
  far.reply(invite, 200, { body: pcma() });
  await finish(call.answered);
  call.transfer('+15550000008').catch(() => {});
  assert.doesNotMatch(await far.next('REFER'), /15550000042@example/);
});

test('a 380 calls for an emergency call only if our P-CSCF sent it', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const body =
    '<ims-3gpp version="1"><alternative-service><type>emergency</type><reason/></alternative-service></ims-3gpp>';
  const ends = [];
  for (const asserted of [PATH, '<sip:elsewhere.example>']) {
    const { invite, call } = await dial('110');
    const lines = [
      `P-Asserted-Identity: ${asserted}`,
      'Content-Type: application/3gpp-ims+xml',
      'm: <urn:service:sos.police>',
    ];
    far.reply(invite, 380, { lines, body });
    const { reason, emergencyService } = await finish(call.ended);
    ends.push([reason, emergencyService]);
  }
  assert.deepEqual(ends, [
    ['emergency-required', 'urn:service:sos.police'],
    ['refused', undefined],
  ]);
});

test('bad input is refused before anything is sent', async (t) => {
  const { calls, far, finish, run, ue } = await farEnd(t);
  const before = ue.leftovers;
  const attempts = [
    ['+1555\r\nX: y'],
    ['sip:a@b?Route=x'],
    [undefined],
    ['+1555', { displayName: 'a\r\nX: y' }],
    ['+1555', { anonymus: true }],
    ['112', { location: { latitude: 91, longitude: 0 } }],
    ['112', { location: { uri: 'https://a/>\r\nX: y' } }],
  ];
  for (const attempt of attempts) await assert.rejects(finish(calls.dial(...attempt)), { code: 'invalid-option' });
  await run(MINUTE + SECOND);
  await far.expectNo('INVITE');
  assert.deepEqual(ue.leftovers, before);
});

test('a refused UPDATE ends a call that could never ring, and names preconditions only if the peer did', async (t) => {
  const { dial, far } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { lines: RELIABLE(1), body: pcma(qos('none', 'none')) });
  far.reply(await far.next('PRACK'), 200);
  const update = await far.next('UPDATE');
  assert.doesNotMatch(update, /precondition/);
  far.reply(update, 580);
  await far.next('CANCEL');
  assert.equal((await call.ended).error.status, 580);
});

test("a gateway's 503 leaves another call alone, and the P-CSCF's is told to the call that got it", async (t) => {
  const { connect, dial, far, finish } = await farEnd(t);
  const first = await connect();
  for (const [lines, state] of [
    [['Reason: Q.850;cause=34'], 'active'],
    [[], 'ended'],
  ]) {
    const { invite, call } = await dial();
    far.reply(invite, 503, { lines });
    const { reason, error } = await finish(call.ended);
    await far.expectNo('INVITE');
    assert.deepEqual([reason, error.status, first.call.state], ['refused', 503, state]);
  }
});

test("the ACK has its INVITE's credentials", async (t) => {
  const { dial, far } = await farEnd(t, {}, { mechanisms: 'digest', account: { impu: OWN, password: 'secret' } });
  far.reply((await dial()).invite, 407, {
    lines: ['Proxy-Authenticate: Digest realm="example.org", nonce="abc", qop="auth"'],
  });
  await far.next('ACK');
  const signed = await far.next('INVITE');
  far.reply(signed, 200, { body: pcma() });
  assert.match(headerOf(signed, 'Proxy-Authorization'), /nonce="abc"/);
  assert.equal(headerOf(await far.next('ACK'), 'Proxy-Authorization'), headerOf(signed, 'Proxy-Authorization'));
});

const listing = (types, lines = []) => peerSdp(`RTP/AVP ${types}`, lines, { address: FAR, port: 5004 });
const typesIn = (text) => /^m=audio \d+ RTP\/AVP (.*)/m.exec(text)[1];
const DIGITS = 'a=rtpmap:96 telephone-event/8000';

for (const [method, lines] of [
  ['UPDATE', ['Allow: UPDATE']],
  ['INVITE', []],
]) {
  test(`an answer with two codecs is narrowed by one ${method}, which is repeated after a 491`, async (t) => {
    const { connect, far } = await farEnd(t);
    const body = listing('0 8 96', [DIGITS]);
    const { call } = await connect({ lines, body });
    far.reply(await far.next(method), 491);
    const offer = await far.next(method);
    assert.equal(typesIn(offer), '0 96');
    far.reply(offer, 200, { body });
    await far.expectNo(method, undefined, 5 * SECOND);
    assert.deepEqual([call.state, call.codec], ['active', 'PCMU']);
  });
}

test('an early answer with two codecs is narrowed after the PRACK, and a refusal of that costs nothing', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { lines: [...RELIABLE(1), 'Allow: UPDATE'], body: listing('8 0') });
  const prack = await far.next('PRACK');
  await far.expectNo('UPDATE');
  far.reply(prack, 200);
  const update = await far.next('UPDATE');
  assert.equal(typesIn(update), '8');
  far.reply(update, 488);
  await far.expectNo('UPDATE');
  far.reply(invite, 200);
  await finish(call.answered);
});

test('digits and comfort noise are not further codecs', async (t) => {
  const { connect, far } = await farEnd(t);
  await connect({ body: listing('8 13 96', [DIGITS]) });
  await far.expectNo('UPDATE');
});

const allowing = (types, lines = []) => peerSdp(`RTP/AVP ${types}`, lines, { address: FAR, port: 0 });
const EVERY_CODEC = { codecs: undefined, format: 'encoded' };

test('after each 488 the INVITE offers what all of them allow, in the order of the last', async (t) => {
  const { dial, far, finish } = await farEnd(t, EVERY_CODEC);
  const { invite, call } = await dial();
  const amr = (modes) => ['a=rtpmap:110 AMR/8000', `a=fmtp:110 mode-set=${modes}`];
  far.reply(invite, 488, { body: allowing('0 18 110 96', [...amr('0,2,7'), DIGITS]) });
  const second = await far.next('INVITE');
  assert.deepEqual([typesIn(second), headerOf(second, 'CSeq')], ['0 97 99', '2 INVITE']);
  for (const name of ['Call-ID', 'From', 'To']) assert.equal(headerOf(second, name), headerOf(invite, name));
  assert.deepEqual(qosLines(second), qosLines(invite));

  far.reply(second, 488, { body: allowing('8 110 0', amr('2,4,7')) });
  const third = await far.next('INVITE');
  assert.equal(typesIn(third), '97 0');
  assert.match(third, /a=fmtp:97 mode-set=2,7;mode-change-capability=2;max-red=220\r/);
  far.reply(third, 200, { body: listing('0') });
  await finish(call.answered);
  assert.equal(call.codec, 'PCMU');
});

test('the offer after a 488 keeps to its framing and its bandwidth', async (t) => {
  const { dial, far } = await farEnd(t, EVERY_CODEC);
  const lines = ['b=AS:30', 'a=rtpmap:110 AMR-WB/16000', 'a=fmtp:110 octet-align=1'];
  far.reply((await dial()).invite, 488, { body: allowing('8 110', lines) });
  const second = await far.next('INVITE');
  assert.match(second, /RTP\/AVP 100\r\nb=AS:30\r.*a=fmtp:100 mode-set=0,1,2;.*octet-align=1/s);
});

test('a 488 that leaves nothing new to offer is a refusal', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  for (const body of [undefined, 'nonsense', allowing('18'), allowing('8 0 96', [DIGITS])]) {
    const { invite, call } = await dial();
    far.reply(invite, 488, { body });
    const { reason, error } = await finish(call.ended);
    assert.deepEqual([reason, error.status], ['refused', 488]);
    await far.expectNo('INVITE');
  }
});

test('a hold shows both sides as reserved, though the callee never confirmed its own', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { lines: RELIABLE(1, 'precondition'), body: pcma(qos('none', 'none')) });
  far.reply(await far.next('PRACK'), 200);
  far.reply(await far.next('UPDATE'), 200, { body: pcma(qos('none', 'sendrecv')) });
  far.reply(invite, 200);
  await finish(call.answered);
  call.hold().catch(() => {});
  assert.deepEqual(qosLines(await far.next('INVITE')), qos('sendrecv', 'sendrecv'));
});

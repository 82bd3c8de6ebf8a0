import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DOMAIN, IDENTITIES, IMPI, IMSI, OP, SUBSCRIBER } from '../support/fixtures.js';
import { headerOf, headersOf, SECOND, testWorld } from '../support/virtual/world.js';

const CHALLENGE = /^SIP\/2.0 401/;
const REGISTERED = /^SIP\/2.0 200.*^CSeq: \d+ REGISTER/ms;
const without = (name) => (text) => text.replace(new RegExp(`^${name}: .*\r\n`, 'gm'), '');
const setting = (name, value) => (text) =>
  without(name)(text).replace('Content-Length', `${name}: ${value}\r\nContent-Length`);
const offerOf = ({ text }) =>
  Object.fromEntries(
    [...headerOf(text, 'Security-Client').matchAll(/(\w+-[cs])=(\d+)/g)].map(([, name, value]) => [name, value]),
  );

test('the three REGISTERs, as table A.1.1 of TS 34.229-1 has them', async (t) => {
  const featureTags = {
    '+g.3gpp.icsi-ref': ['urn:urn-7:3gpp-service.ims.icsi.mmtel'],
    '+g.3gpp.smsip': true,
    audio: true,
    video: false,
    '+g.3gpp.accesstype': 'cellular2',
  };
  const accessNetwork = { type: '3GPP-E-UTRAN-FDD', cell: { mcc: '111', mnc: '22', tac: 0x33c4, id: 0x76b4321 } };
  const world = await testWorld(t, { client: { featureTags, accessNetwork, imei: '904201560257639' } });
  world.core.tcp = 'refused';
  world.rewrite(CHALLENGE, (text) => text.replace('qop=', 'opaque="xyz",qop='));
  await world.register();
  await world.finish(world.client.close());

  const [first, second, last] = world.sent('REGISTER');
  const [challenge] = world.sent('SIP/2.0 401', 'core');
  const nonce = /nonce="(.*?)"/.exec(challenge.text)[1];
  const { 'port-c': uc, 'port-s': us } = offerOf(first);
  const tags =
    '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";+g.3gpp.smsip;audio;+g.3gpp.accesstype="cellular2"';
  const credentials = `Digest username="${IMPI}",realm="${DOMAIN}",uri="sip:${DOMAIN}"`;
  const expected = (message, { isProtected, sequence, expires }) => {
    const port = isProtected ? us : 5060;
    const offer = offerOf(message);
    const answer = /response="([\da-f]{32})".*cnonce="(\w+)"/.exec(second.text);
    return [
      `REGISTER sip:${DOMAIN} SIP/2.0`,
      `Via: SIP/2.0/UDP 192.0.2.2:${port};branch=z9hG4bK${/z9hG4bK([\w-]+)/.exec(message.text)[1]}${isProtected ? '' : ';rport'}`,
      'Max-Forwards: 70',
      `From: <sip:${IMPI}>;tag=${/tag=(\S+)/.exec(first.text)[1]}`,
      `To: <sip:${IMPI}>`,
      `Call-ID: ${headerOf(challenge.text, 'Call-ID')}`,
      `CSeq: ${sequence} REGISTER`,
      `Contact: <sip:${/Contact: <sip:(\w+)@/.exec(first.text)[1]}@192.0.2.2:${port}>;+sip.instance="<urn:gsma:imei:90420156-025763-0>";${tags}`,
      `Expires: ${expires}`,
      'Supported: path, gruu',
      isProtected
        ? `Authorization: ${credentials},nonce="${nonce}",response="${answer[1]}",algorithm=AKAv1-MD5,qop=auth,nc=00000001,cnonce="${answer[2]}",opaque="xyz"`
        : `Authorization: ${credentials},nonce="",response=""`,
      ...['aes-cbc', 'null'].map(
        (ealg) =>
          `Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;ealg=${ealg};prot=esp;mod=trans;spi-c=${offer['spi-c']};spi-s=${offer['spi-s']};port-c=${offer['port-c']};port-s=${us}`,
      ),
      ...(isProtected ? headersOf(challenge.text, 'Security-Server').map((entry) => `Security-Verify: ${entry}`) : []),
      'Require: sec-agree',
      'Proxy-Require: sec-agree',
      ...(isProtected ? ['P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=1112233C476B4321'] : []),
      'Content-Length: 0\r\n\r\n',
    ].join('\r\n');
  };
  assert.equal(first.text, expected(first, { isProtected: false, sequence: 1, expires: 600000 }));
  assert.equal(second.text, expected(second, { isProtected: true, sequence: 2, expires: 600000 }));
  assert.equal(last.text, expected(last, { isProtected: true, sequence: 3, expires: 0 }));
  assert.deepEqual(
    [first, second, last].map(({ from, to }) => `${from.port}>${to.port}`),
    ['5060>5060', `${uc}>6100`, `${uc}>6100`],
  );
  assert.deepEqual(offerOf(second), offerOf(first));
  for (const name of ['spi-c', 'spi-s', 'port-c']) assert.notEqual(offerOf(last)[name], offerOf(first)[name]);
  assert.match(`${offerOf(first)['spi-c']} ${offerOf(first)['spi-s']}`, /^\d{10} \d{10}$/);
});

test('the registration, its events and its end', async (t) => {
  const world = await testWorld(t);
  const { publicGruu, ...registration } = await world.register();
  assert.deepEqual(registration, {
    expires: 3600,
    identities: IDENTITIES,
    serviceRoute: [`<sip:orig@scscf.${DOMAIN};lr>`],
    temporaryGruu: undefined,
    pcscf: '192.0.2.1:5060',
    localAddress: '192.0.2.2',
    publicAddress: undefined,
    mechanism: 'aka-ipsec',
    transport: 'udp',
    flows: [],
  });
  assert.match(publicGruu, /;gr=urn:uuid:[\da-f-]{36}$/);
  assert.equal(world.lab.bindings.length, 1);
  await world.finish(world.client.close());
  assert.deepEqual(
    world.events('state').map(({ state, reason }) => `${state}: ${reason}`),
    [
      'connecting: requested',
      'registering: connected',
      'registered: accepted',
      'deregistering: requested',
      'closed: requested',
    ],
  );
  assert.deepEqual(world.events('deregistered'), [{ name: 'deregistered', reason: 'requested', confirmed: true }]);
  assert.deepEqual([world.lab.bindings, world.sim.closed], [[], 1]);
  await assert.rejects(world.client.register(), { code: 'invalid-state' });
});

for (const [accessNetwork, header] of [
  [
    { type: '3GPP-NR-TDD', cell: { mcc: '001', mnc: '010', tac: 1, id: 0xabcdef012 } },
    '3GPP-NR-TDD;utran-cell-id-3gpp=001010000001ABCDEF012',
  ],
  [
    { type: '3GPP-E-UTRAN-TDD', cell: { mcc: '001', mnc: '01', tac: 1, id: 2, on5gCore: true } },
    '3GPP-E-UTRAN-TDD;utran-cell-id-3gpp=001010000010000002',
  ],
  [{ type: 'IEEE-802.11n', bssid: '00:0C:F1:12:60:28' }, 'IEEE-802.11n;i-wlan-node-id=000cf1126028'],
  [{ type: 'VDSL', location: 'line "7"' }, 'VDSL;dsl-location="line \\"7\\""'],
  [undefined, 'IEEE-802.3'],
]) {
  test(`P-Access-Network-Info: ${header}`, async (t) => {
    const world = await testWorld(t, { client: { accessNetwork } });
    await world.register();
    assert.deepEqual(
      world.sent('REGISTER').map(({ text }) => headerOf(text, 'P-Access-Network-Info')),
      [undefined, header],
    );
  });
}

test('an ISIM gives the identities, and authenticates', async (t) => {
  const isim = { ...SUBSCRIBER, impi: 'me@example.org', impus: ['sip:me@example.org'], domain: 'ims.example.org' };
  const world = await testWorld(t, { sim: isim, lab: { subscribers: [isim] } });
  const authenticate = t.mock.method(world.sim, 'authenticate');
  assert.deepEqual((await world.register()).identities, ['sip:me@example.org']);
  assert.match(
    world.sent('REGISTER')[0].text,
    /^REGISTER sip:ims.example.org .*username="me@example.org",realm="ims.example.org"/s,
  );
  assert.equal(authenticate.mock.calls[0].arguments[0].application, 'isim');
});

test('a SIM that is ahead resynchronises, with no SAs until the second challenge', async (t) => {
  const world = await testWorld(t, { sim: { ...SUBSCRIBER, sqn: 1_000_000 } });
  await world.register();
  const [first, resync, answer] = world.sent('REGISTER');
  assert.match(resync.text, /response="[\da-f]{32}".*auts="[\w+/]{19}="/);
  assert.deepEqual(
    [resync.protected, answer.protected, headerOf(resync.text, 'Security-Verify')],
    [false, true, undefined],
  );
  for (const name of ['spi-c', 'spi-s', 'port-c']) assert.notEqual(offerOf(resync)[name], offerOf(first)[name]);
  assert.deepEqual(offerOf(answer), offerOf(resync));
  assert.deepEqual(
    world.events('security').map(({ state }) => state),
    ['temporary', 'established'],
  );
});

test('a wrong key is reported to the network and to the application', async (t) => {
  const world = await testWorld(t, { sim: { ...SUBSCRIBER, k: '00'.repeat(16) } });
  const error = await world.failure();
  assert.deepEqual(
    [error.code, error.stage, error.retryable, error.status],
    ['mac-failure', 'authentication', false, 403],
  );
  assert.match(world.sent('REGISTER')[1].text, /nonce=".+",response="",algorithm=AKAv1-MD5\r/);
  assert.deepEqual(world.events('security'), []);
});

test('OP given as OPc is named, and not switched', async (t) => {
  const world = await testWorld(t, { sim: { ...SUBSCRIBER, opc: OP } });
  assert.match((await world.failure()).message, /MAC failure.*configured as OPc is the network's OP/);
});

for (const [action, code] of [
  ['bad-mac', 'mac-failure'],
  ['old-sqn', 'sync-failure'],
]) {
  test(`two invalid challenges are answered, and not a third: ${action}`, async (t) => {
    const world = await testWorld(t);
    world.lab.inject({ action, times: 9 });
    assert.equal((await world.failure()).code, code);
    assert.equal(world.sent('REGISTER').length, 3);
  });
}

test('423: the next REGISTER asks for Min-Expires', async (t) => {
  const world = await testWorld(t, { client: { expires: 60 }, lab: { minExpires: 900 } });
  assert.equal((await world.register()).expires, 900);
  assert.deepEqual(
    world.sent('REGISTER').map(({ text }) => headerOf(text, 'Expires')),
    ['60', '900', '900'],
  );
});

test('423 after the challenge, and a 423 that names no higher minimum', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: { status: 423, headers: { 'Min-Expires': '10' } } });
  assert.equal((await world.failure()).status, 423);
  world.lab.inject({ action: { status: 423, headers: { 'Min-Expires': '700000' } }, onAnswer: true });
  await world.register();
  assert.equal(headerOf(world.sent('REGISTER').at(-1).text, 'Expires'), '700000');
});

test("the P-CSCF's most preferred complete entry is taken, and every entry is echoed", async (t) => {
  const world = await testWorld(t, { lab: { ipsec: { ealg: ['null', 'aes-cbc'] } } });
  const extra = 'ipsec-3gpp; q=1; alg=hmac-sha-1-96; ealg=aes-cbc, tls;q=0.9';
  world.rewrite(CHALLENGE, (text) => text.replace('Security-Server', `Security-Server: ${extra}\r\n$&`));
  world.rewrite(/^REGISTER|^SUBSCRIBE/, (text) => text.replace(`Security-Verify: ${extra}\r\n`, ''));
  await world.register();
  assert.equal(world.events('security')[0].ealg, 'null');
  const list = headersOf(world.sent('SIP/2.0 401', 'core')[0].text, 'Security-Server');
  assert.deepEqual(headersOf(world.sent('REGISTER')[1].text, 'Security-Verify'), [extra, ...list]);
});

for (const [name, spoil] of Object.entries({
  'no Security-Server': without('Security-Server'),
  'no ports in Security-Server': (text) => text.replace(/;port-c=\d+/g, ''),
  '494 with a bare ipsec-3gpp': (text) =>
    setting(
      'Security-Server',
      'ipsec-3gpp ; q=0.1',
    )(without('WWW-Authenticate')(text)).replace(/401 .*/, '494 Security Agreement Required'),
  421: (text) =>
    setting('Require', 'sec-agree')(without('Security-Server')(text)).replace(/401 .*/, '421 Extension Required'),
})) {
  test(`${name}: one restart with a new Call-ID, then an error that names sec-agree`, async (t) => {
    const world = await testWorld(t);
    const stop = world.rewrite(CHALLENGE, spoil);
    const error = await world.failure();
    assert.deepEqual([error.code, /sec-agree/.test(error.message)], ['sec-agree-failed', true]);
    assert.equal(new Set(world.sent('REGISTER').map(({ text }) => headerOf(text, 'Call-ID'))).size, 2);
    assert.equal(world.sent('REGISTER').length, 2);
    stop();
    world.rewrite(CHALLENGE, spoil, 1);
    await world.register();
  });
}

test('nothing falls back to clear text or to a weaker mechanism', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: { status: 200 } });
  assert.equal((await world.failure()).code, 'mechanism-not-allowed');
  world.lab.inject({ action: { status: 420, headers: { Unsupported: 'sec-agree' } } });
  assert.equal((await world.failure()).code, 'sec-agree-failed');
  world.rewrite(CHALLENGE, (text) => text.replace('AKAv1-MD5', 'MD5'));
  assert.equal((await world.failure()).code, 'mechanism-not-allowed');
  assert.equal(world.sent('REGISTER').length, 3);
});

test('to the protected REGISTER, a refusal in clear text counts and a 200 does not', async (t) => {
  for (const [status, code] of [
    ['200 OK', 'protected-timeout'],
    ['403 Forbidden', 'forbidden'],
  ]) {
    const world = await testWorld(t);
    world.rewrite(
      REGISTERED,
      (text) => {
        const plain = world.core.ports.get('192.0.2.1:5060');
        world.time.after(0, () =>
          plain.send(Buffer.from(text.replace('200 OK', status).replace(' REGISTER', '  REGISTER')), {
            address: '192.0.2.2',
            port: 5060,
          }),
        );
        return null;
      },
      1,
    );
    assert.equal((await world.failure()).code, code);
  }
});

test('no common algorithm, whether a 494 or the 401 shows it', async (t) => {
  const world = await testWorld(t, { client: { ipsec: { alg: 'hmac-md5-96', ealg: 'null' } } });
  const error = await world.failure();
  assert.equal(error.code, 'no-common-algorithm');
  assert.match(error.message, /has hmac-sha-1-96 with aes-cbc, .*offered hmac-md5-96 with null$/);
  world.rewrite(/^REGISTER/, (text) => text.replace('hmac-md5-96', 'hmac-sha-1-96'));
  assert.deepEqual(
    [(await world.failure()).code, world.sent('SIP/2.0 401', 'core').length],
    ['no-common-algorithm', 1],
  );
});

test("a P-CSCF's SPI may not be one of ours", async (t) => {
  const world = await testWorld(t);
  world.rewrite(CHALLENGE, (text) =>
    text.replace(/spi-s=\d+/g, `spi-s=${offerOf(world.sent('REGISTER').at(-1))['spi-c']}`),
  );
  assert.equal((await world.failure()).code, 'sec-agree-failed');
});

test('an unreachable P-CSCF: a closed port, silence, no route, no such name', async (t) => {
  for (const [options, code, message] of [
    [{ pcscf: '192.0.2.1:5099' }, 'pcscf-unreachable', /by UDP: ECONNREFUSED/],
    [{ pcscf: '192.0.2.1:5099', transport: 'tcp' }, 'pcscf-unreachable', /by TCP: ECONNREFUSED/],
    [{ pcscf: '192.0.2.99' }, 'pcscf-unreachable', /did not answer REGISTER in 32 s/],
    [{ localAddress: '192.0.2.77' }, 'no-route', /from 192.0.2.77/],
    [{ pcscf: 'pcscf.invalid' }, 'dns-failure', /pcscf.invalid/],
  ]) {
    const error = await (await testWorld(t, { client: options })).failure();
    assert.equal(error.code, code);
    assert.match(error.message, message);
  }
});

test('a malformed answer has its own error, and one stray datagram does no harm', async (t) => {
  for (const transport of ['udp', 'tcp']) {
    for (const spoil of [
      without('CSeq'),
      without('WWW-Authenticate'),
      (text) => text.replace(/nonce="[^"]*"/, 'nonce="AAAA"'),
    ]) {
      const world = await testWorld(t, { client: { transport } });
      world.rewrite(CHALLENGE, spoil);
      assert.equal((await world.failure()).code, 'malformed-message');
      assert(world.time.now < 2 * SECOND);
    }
  }
  const world = await testWorld(t);
  world.rewrite(CHALLENGE, () => 'garbage', 1);
  await world.register();
  assert.deepEqual(
    world.events('notice').map(({ code }) => code),
    ['malformed-message'],
  );
});

test("a refusal carries the network's own words", async (t) => {
  const world = await testWorld(t, { sim: { ...SUBSCRIBER, imsi: '001010000000043' } });
  const { code, status, networkText } = await world.failure();
  assert.deepEqual([code, status, networkText], ['forbidden', 403, '399 lab "The private identity is unknown"']);
});

test('keys left in the challenge are ignored, and no trace shows them or the response', async (t) => {
  const world = await testWorld(t);
  world.rewrite(CHALLENGE, (text) => text.replace('qop=', `ck="${'c1'.repeat(16)}", IK = ${'d2'.repeat(16)}, qop=`));
  await world.register();
  const trace = world
    .events('sip')
    .map(({ head }) => head)
    .join('\n');
  assert.match(trace, /ck="\[redacted]", IK = "\[redacted]", qop="auth"/);
  assert.doesNotMatch(trace, /c1c1|d2d2|response="[\da-f]/);
});

for (const [name, change, expires] of [
  [
    'other bindings come first',
    (text) => text.replace('Contact: ', 'Contact: <sip:other@192.0.2.9>;expires=77, '),
    3600,
  ],
  ['ours has gained an alias', (text) => text.replace(/(Contact: <[^>]*)/, '$1;alias=192.0.2.2~5060~1'), 3600],
  ['only the Expires header has it', (text) => setting('Expires', 1800)(text.replace(';expires=3600', '')), 1800],
  [
    'ours is missing',
    (text) => setting('Expires', 600000)(setting('Contact', '<sip:other@192.0.2.9>;expires=600000')(text)),
    600,
  ],
  ['ours was rewritten', setting('Contact', '<sip:rewritten@192.0.2.9>;expires=120'), 120],
]) {
  test(`the expiry in a 200 where ${name}`, async (t) => {
    const world = await testWorld(t);
    world.rewrite(REGISTERED, change);
    assert.equal((await world.register()).expires, expires);
  });
}

for (const [name, change, identities] of [
  ['lacks the registered identity', (text) => text, IDENTITIES],
  ['has tel first', setting('P-Associated-URI', `<${IDENTITIES[1]}>, <${IDENTITIES[0]}>`), IDENTITIES.toReversed()],
  ['is absent', without('P-Associated-URI'), [`sip:${IMPI}`]],
]) {
  test(`later requests use the first listed identity when P-Associated-URI ${name}`, async (t) => {
    const world = await testWorld(t);
    world.rewrite(REGISTERED, change);
    assert.deepEqual((await world.register()).identities, identities);
    const { text } = world.sent('SUBSCRIBE')[0];
    assert(text.startsWith(`SUBSCRIBE ${identities[0]} `) && headerOf(text, 'From').startsWith(`<${identities[0]}>`));
    assert.deepEqual(headersOf(text, 'Route'), ['<sip:192.0.2.1:6100;lr>', `<sip:orig@scscf.${DOMAIN};lr>`]);
  });
}

test('a de-registration that is never answered ends in bounded time, unconfirmed', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.lab.inject({ action: 'silence' });
  const start = world.time.now;
  await world.finish(world.client.close());
  assert.deepEqual([world.time.now - start, world.events('deregistered')[0].confirmed], [4 * SECOND, false]);
});

test('a challenged de-registration', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.lab.reauthenticate(IMSI);
  await world.finish(world.client.deregister());
  assert.deepEqual(
    [world.events('deregistered')[0].confirmed, world.lab.bindings, world.client.state],
    [true, [], 'idle'],
  );
  world.assertNothingLeft();
});

test('a signal stops register() at any moment, and leaves no binding', async (t) => {
  for (let delay = 0; delay < 110; delay += 4) {
    const world = await testWorld(t);
    world.ue.callTime = () => 5;
    const controller = new AbortController();
    world.time.after(delay, () => controller.abort());
    const outcome = await world.register({ signal: controller.signal }).then(
      () => 'registered',
      ({ code }) => code,
    );
    if (outcome === 'registered') continue;
    assert.equal(outcome, 'aborted');
    await world.run(SECOND);
    world.assertNothingLeft();
    assert.deepEqual(world.lab.bindings, [], `aborted after ${delay} ms`);
  }
});

test('an adapter that hangs, throws or answers nonsense', async (t) => {
  for (const [authenticate, message] of [
    [() => new Promise(() => {}), /no answer in 30 s/],
    [() => assert.fail('reader on fire'), /reader on fire/],
    [async () => ({ outcome: 'success', res: 'a5', ck: '', ik: '' }), /wrong length/],
  ]) {
    const world = await testWorld(t);
    world.sim.authenticate = authenticate;
    const error = await world.failure();
    assert.equal(error.code, 'sim-failure');
    assert.match(error.message, message);
  }
});

test('wrong options are refused by name', async (t) => {
  const { newClient } = await testWorld(t);
  for (const [options, message] of [
    [{ sim: Promise.resolve() }, /await openSim/],
    [{ pcscf: 'ws://example.org' }, /is not HOST/],
    [{ pcscf: 'sip:host' }, /not HOST/],
    [{ pcscf: '192.0.2.256' }, /not HOST/],
    [{ pcscf: 'host:70000' }, /not HOST/],
    [{ transprot: 'tcp' }, /no option "transprot"/],
    [{ transport: 'sctp' }, /one of udp, tcp/],
    [{ expires: 0 }, /expires/],
    [{ timers: { t1: -1 } }, /timers.t1/],
    [{ imei: '123' }, /imei/],
    [{ userAgent: 'a\r\nX: y' }, /userAgent/],
    [{ featureTags: { 'a;b': true } }, /not a feature tag/],
    [{ featureTags: { audio: 'a\r\nX: y' } }, /control/],
    [{ accessNetwork: { type: 'LTE' } }, /not one of 3GPP-E-UTRAN-FDD/],
    [{ accessNetwork: { type: 'ADSL', location: '\r\nX: y' } }, /control/],
    [{ accessNetwork: { type: '3GPP-NR-FDD', cell: { mcc: '001', mnc: 1, tac: 1, id: 1 } } }, /cell.mnc/],
  ]) {
    assert.throws(() => newClient(options), { code: 'invalid-option', message });
  }
});

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { ACCOUNT, DOMAIN, IMPI, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { HOUR, headerOf, headersOf, MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const ALICE = 'alice@example.org';
const CHALLENGE = /^SIP\/2.0 401/;
const byPassword = (mechanisms, client = {}, lab = {}) => ({
  client: { sim: undefined, account: ACCOUNT, mechanisms, ...client },
  lab: { subscribers: [ACCOUNT], mechanisms, ...lab },
});
const bySim = (mechanisms, client = {}, lab = {}) => ({
  client: { mechanisms, ...client },
  lab: { mechanisms, ...lab },
});
const registers = (world) => world.sent('REGISTER').map(({ text }) => text);
const parameter = (text, name) =>
  new RegExp(`[ ,]${name}="?([^",\r]*)`).exec(headerOf(text, '(?:Proxy-)?Authorization'))?.[1];

for (const [name, options, user, transport, algorithm] of [
  ['aka-tls', bySim('aka-tls'), IMSI, 'tls', 'AKAv2-SHA-256'],
  [
    'aka-tls',
    bySim('aka-tls', { pcscf: 'wss://192.0.2.1:8443/sip', algorithms: 'AKAv2-MD5' }),
    IMSI,
    'wss',
    'AKAv2-MD5',
  ],
  ['aka-ipsec', bySim('aka-ipsec', { algorithms: 'AKAv2-SHA-256' }), IMSI, 'udp', 'AKAv2-SHA-256'],
  ['digest', byPassword('digest'), ALICE, 'udp', 'SHA-512-256'],
  ['digest', byPassword('digest', { transport: 'tcp', algorithms: ['MD5', 'SHA-256'] }), ALICE, 'tcp', 'SHA-256'],
  ['digest-tls', byPassword('digest-tls', {}, { algorithms: 'MD5' }), ALICE, 'tls', 'MD5'],
  ['digest-tls', byPassword('digest-tls', { transport: 'tls' }), ALICE, 'tls', 'SHA-512-256'],
  ['giba', bySim('giba'), IMSI, 'udp'],
  ['nass', byPassword('nass'), ALICE, 'udp'],
]) {
  test(`${name} over ${transport} with ${algorithm ?? 'no challenge'}: a day registered, with a re-authentication`, async (t) => {
    const world = await testWorld(t, options);
    const registration = await world.register();
    assert.deepEqual([registration.mechanism, registration.transport], [name, transport]);
    world.lab.reauthenticate(user, 60);
    await world.run(24 * HOUR);
    assert.equal((await world.finish(world.lab.request(user, { method: 'OPTIONS' }))).status, 200);
    assert.equal(parameter(registers(world).at(-1), 'algorithm'), algorithm);
    assert.equal(world.sent('SIP/2.0 401', 'core').length, algorithm ? 2 : 0);
    await world.finish(world.client.deregister());
    assert.deepEqual([world.events('registered').length, world.events('notice')], [1, []]);
    assert.deepEqual([world.events('deregistered')[0].confirmed, world.lab.bindings], [true, []]);
  });
}

test('the mechanism that is taken for granted, and what each needs', async (t) => {
  const { newClient, finish } = await testWorld(t, {
    lab: { mechanisms: ['aka-tls', 'digest', 'digest-tls'], subscribers: [SUBSCRIBER, ACCOUNT] },
  });
  const account = { sim: undefined, account: ACCOUNT };
  for (const [options, expected] of [
    [{ transport: 'tls' }, 'aka-tls'],
    [{ pcscf: 'wss://192.0.2.1:8443' }, 'aka-tls'],
    [account, 'digest'],
    [{ ...account, pcscf: 'tls://192.0.2.1' }, 'digest-tls'],
  ]) {
    const client = newClient(options);
    assert.equal((await finish(client.register())).mechanism, expected);
    await finish(client.close());
  }
  for (const [options, message] of [
    [{ mechanisms: 'digest' }, /digest needs a password/],
    [{ ...account, mechanisms: 'giba' }, /giba needs a SIM/],
    [{ mechanisms: 'certificate' }, /needs tls.cert/],
    [{ mechanisms: 'aka-ipsec', transport: 'wss' }, /cannot run over wss/],
    [{ mechanisms: 'aka-tls', algorithms: 'AKAv1-MD5' }, /none that aka-tls can use/],
    [{ mechanisms: [] }, /must not be empty/],
    [{ sim: undefined, account: { password: 'x' } }, /give account.impu/],
    [
      { account: { impu: 'sip:alice:secret@example.org' } },
      /^account.impu must be a SIP URI such as sip:user@example.org$/,
    ],
    [{ account: { ...ACCOUNT, impi: 'a\r\nVia: x' } }, /control characters/],
    [{ tls: { ca: '/etc/ssl/operator.pem' } }, /contents of a PEM file/],
  ]) {
    assert.throws(() => newClient(options), { code: 'invalid-option', message });
  }
});

test('AKAv2 with IPsec: the keys are masked only when asked, and AKAv2 goes before AKAv1', async (t) => {
  const masked = { ipsec: { akav2Keys: 'masked' } };
  const v2 = { algorithms: 'AKAv2-SHA-256' };
  await (await testWorld(t, { client: masked, lab: { ...masked, ...v2 } })).register();
  const mismatched = await testWorld(t, { lab: { ...masked, ...v2 } });
  assert.equal((await mismatched.failure()).code, 'protected-timeout');

  const both = await testWorld(t, { lab: v2 });
  both.rewrite(CHALLENGE, (text) =>
    text.replace(/^WWW-Authenticate: .*\r\n/m, (line) => line.replace('AKAv2-SHA-256', 'AKAv1-MD5') + line),
  );
  await both.register();
  assert.deepEqual(
    registers(both).map((text) => parameter(text, 'algorithm')),
    [undefined, 'AKAv2-SHA-256'],
  );
});

test('AKA in TLS resynchronises', async (t) => {
  const world = await testWorld(t, { ...bySim('aka-tls'), sim: { ...SUBSCRIBER, sqn: 64_000 } });
  await world.register();
  assert.deepEqual(
    registers(world).map((text) => text.includes('auts=')),
    [false, true, false],
  );
});

for (const [what, options, arrange, code, sent] of [
  ['AKAv1 inside TLS', bySim('aka-tls', {}, { algorithms: 'AKAv1-MD5' }), () => {}, 'mechanism-not-allowed', 1],
  [
    'no challenge inside TLS',
    bySim('aka-tls'),
    ({ lab }) => lab.inject({ action: { status: 200 } }),
    'mechanism-not-allowed',
    1,
  ],
  [
    'MD5 where SHA is demanded',
    byPassword('digest', { algorithms: 'SHA-256' }, { algorithms: 'MD5' }),
    () => {},
    'mechanism-not-allowed',
    1,
  ],
  [
    'NASS where digest is demanded',
    byPassword('digest', {}, { mechanisms: 'nass' }),
    () => {},
    'mechanism-not-allowed',
    1,
  ],
  [
    'digest where NASS is all there is',
    byPassword('nass', {}, { mechanisms: 'digest' }),
    () => {},
    'mechanism-not-allowed',
    1,
  ],
  [
    'an unknown algorithm',
    byPassword('digest'),
    (w) => w.rewrite(CHALLENGE, (text) => text.replace(/algorithm=\S+/g, 'algorithm=ROT13')),
    'challenge-unusable',
    1,
  ],
  [
    'a network without sec-agree',
    byPassword('digest-tls', {}, { mechanisms: 'digest' }),
    () => {},
    'sec-agree-failed',
    1,
  ],
  [
    'tls stripped from Security-Server',
    byPassword('digest-tls'),
    (w) => w.rewrite(CHALLENGE, (text) => text.replace(/^Security-Server: tls.*\r\n/m, '')),
    'sec-agree-failed',
    2,
  ],
  [
    'tls for media only',
    byPassword('digest-tls'),
    (w) => w.rewrite(CHALLENGE, (text) => text.replace('tls;q=0.1', 'tls;mediasec')),
    'sec-agree-failed',
    2,
  ],
]) {
  test(`refused, with no answer given away: ${what}`, async (t) => {
    const world = await testWorld(t, options);
    arrange(world);
    assert.equal((await world.failure()).code, code);
    assert.deepEqual(
      registers(world).map((text) => parameter(text, 'response')),
      Array(sent).fill(''),
    );
  });
}

test('digest with TLS by sec-agree: the answer and all that follows go in TLS, with the list mirrored', async (t) => {
  const world = await testWorld(t, byPassword('digest-tls'));
  await world.register();
  const [first, answer, subscribe] = [...world.sent('REGISTER'), ...world.sent('SUBSCRIBE')];
  assert.deepEqual(
    [first.transport, answer.transport, answer.to.port, subscribe.transport],
    ['udp', 'tls', 5061, 'tls'],
  );
  assert.deepEqual([headerOf(first.text, 'Security-Client'), headerOf(answer.text, 'Security-Client')], ['tls', 'tls']);
  assert.equal(headerOf(first.text, 'P-Access-Network-Info'), undefined);
  assert.equal(headerOf(answer.text, 'Call-ID'), headerOf(first.text, 'Call-ID'));
  for (const { text } of [answer, subscribe]) {
    assert.deepEqual(headersOf(text, 'Security-Verify'), ['tls;q=0.1', 'sdes-srtp;mediasec']);
    assert.match(headerOf(text, 'Contact'), /;transport=tls>/);
  }
  assert.deepEqual(
    [...world.ue.ports.values()].map(({ secure }) => secure),
    ['tls'],
  );
});

test('the listed mechanisms are tried in order, and from the top at each initial registration', async (t) => {
  const isim = { ...SUBSCRIBER, impi: 'card@example.org', impus: ['sip:card@example.org'], domain: 'example.org' };
  const world = await testWorld(t, {
    sim: isim,
    client: { mechanisms: ['aka-ipsec', 'aka-tls', 'giba'] },
    lab: { mechanisms: 'giba' },
  });
  // With nothing at the TLS port, that is no verdict on the mechanism.
  assert.equal((await world.failure()).code, 'pcscf-unreachable');

  const client = world.newClient({ mechanisms: ['aka-ipsec', 'giba'] });
  const before = registers(world).length;
  assert.equal((await world.finish(client.register())).mechanism, 'giba');
  await world.run(SECOND);
  world.lab.terminate(IMSI, 'deactivated');
  await world.run(MINUTE);
  const ipsecThenGiba = [
    ['<sip:card@example.org>', true],
    [`<sip:${IMPI}>`, false],
  ];
  assert.deepEqual(
    registers(world)
      .slice(before)
      .map((text) => [headerOf(text, 'To'), /^(Authorization|Security-Client):/m.test(text)]),
    [...ipsecThenGiba, ...ipsecThenGiba],
  );
  assert.equal(world.events('notice')[0].code, 'next-mechanism');
  assert(registers(world).at(-1).startsWith(`REGISTER sip:${DOMAIN} `));
  await world.finish(client.close());
});

test('digest: nextnonce, the count, a stale nonce, and an empty one to de-register', async (t) => {
  const world = await testWorld(t, byPassword('digest'));
  await world.register();
  const nextNonce = /nextnonce="(.*?)"/.exec(world.sent('SIP/2.0 200', 'core')[0].text)[1];
  world.rewrite(/nextnonce/, (text) => text.replace(/nextnonce=".*?",/, ''));
  await world.finish(world.client.refresh());
  await world.finish(world.client.refresh());
  await world.finish(world.client.deregister());
  const uses = registers(world).map((text) => [parameter(text, 'nonce') === nextNonce, parameter(text, 'nc')]);
  const once = [false, '00000001'];
  const opening = [false, undefined];
  assert.deepEqual(uses, [opening, once, [true, '00000001'], [true, '00000002'], once, opening, once]);
});

test('digest: a wrong password is sent once, and a wrong rspauth is not trusted', async (t) => {
  const world = await testWorld(t, byPassword('digest'));
  const again = { status: 401, headers: { 'WWW-Authenticate': 'Digest realm="example.org",nonce="2"' } };
  world.lab.inject({ action: again, onAnswer: true });
  assert.equal((await world.failure()).code, 'password-rejected');
  assert.equal(registers(world).length, 2);

  world.rewrite(/rspauth/, (text) => text.replace(/rspauth="./, 'rspauth="x'));
  const error = await world.failure();
  assert.equal(error.code, 'network-unverified');
  const shown = inspect([error, world.client, world.events('sip')], { depth: null, showHidden: true });
  assert(!shown.includes(ACCOUNT.password));
});

test("digest: TS 24.229's names for the algorithms, and rspauth as RFC 7616 3.5 has it", async (t) => {
  const world = await testWorld(t, byPassword('digest', {}, { algorithms: 'SHA-256' }));
  world.rewrite(CHALLENGE, (text) => text.replace('SHA-256', 'SHA2-256'));
  await world.register();
  const answer = registers(world)[1];
  const hash = (text) => createHash('sha256').update(text).digest('hex');
  const [nonce, cnonce] = ['nonce', 'cnonce'].map((name) => parameter(answer, name));
  const proof = hash(
    `${hash(`${ALICE}:example.org:${ACCOUNT.password}`)}:${nonce}:00000001:${cnonce}:auth:${hash(':sip:example.org')}`,
  );
  assert.equal(parameter(answer, 'algorithm'), 'SHA2-256');
  assert(world.sent('SIP/2.0 200', 'core')[0].text.includes(`rspauth="${proof}"`));
});

test('digest: a 407 to a later request is answered under the next CSeq, and not for ever', async (t) => {
  const world = await testWorld(t, byPassword('digest', {}, { challengeRequests: true }));
  await world.register();
  const sent = () => world.sent('SUBSCRIBE').map(({ text }) => [headerOf(text, 'CSeq'), parameter(text, 'uri')]);
  assert.deepEqual(sent(), [
    ['1 SUBSCRIBE', undefined],
    ['2 SUBSCRIBE', ACCOUNT.impu],
  ]);
  assert.equal(world.sent('NOTIFY', 'core').length, 1);

  await world.finish(world.client.deregister());
  const headers = { 'Proxy-Authenticate': 'Digest realm="example.org",nonce="1",stale=true' };
  world.lab.inject({ method: 'SUBSCRIBE', action: { status: 407, headers }, times: 99 });
  await world.register();
  assert.deepEqual([sent().length, world.events('notice')[0].code], [5, 'subscription-failed']);
});

test('digest: each proxy that challenges a request gets its own answer, and later requests carry the nearest', async (t) => {
  const world = await testWorld(t, byPassword('digest'));
  const challenge = (realm) => {
    const headers = { 'Proxy-Authenticate': `Digest realm="${realm}",nonce="1"` };
    world.lab.inject({ method: 'SUBSCRIBE', action: { status: 407, headers } });
  };
  challenge('near.example.org');
  challenge('far.example.org');
  await world.register();
  await world.run(7 * 24 * HOUR);
  const realms = world.sent('SUBSCRIBE').map(({ text }) => text.match(/\w+(?=\.example\.org",uri)/g)?.join());
  assert.deepEqual(realms.slice(0, 4), [undefined, 'near', 'near,far', 'near']);
});

test('without IPsec, a lost connection is mended by a REGISTER', async (t) => {
  for (const [transport, refreshes, registrations] of [
    ['tcp', 1, 1],
    ['tls', 0, 2],
  ]) {
    const world = await testWorld(
      t,
      byPassword(['digest-tls', 'digest'].slice(transport === 'tcp' ? 1 : 0), { transport }),
    );
    await world.register();
    world.lab.resetConnections();
    await world.run(5 * SECOND);
    assert.deepEqual([world.events('refreshed').length, world.events('registered').length], [refreshes, registrations]);
    assert.equal((await world.finish(world.lab.request(ALICE, { method: 'OPTIONS' }))).status, 200);
  }
});

test("in clear text a request may come from any of the P-CSCF's ports, and from no other host", async (t) => {
  const world = await testWorld(t, byPassword('digest'));
  await world.register();
  const answers = [];
  for (const address of ['192.0.2.11', '192.0.2.1']) {
    const port = await world.core.network.openPort({ address, port: 7000 }, { datagram: () => answers.push(address) });
    const request = `OPTIONS sip:a@b SIP/2.0\r\nVia: SIP/2.0/UDP ${address}:7000;branch=z9hG4bK1\r\nFrom: <sip:c@d>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n`;
    port.send(Buffer.from(request), { address: '192.0.2.2', port: 5060 });
    await world.run(SECOND);
  }
  assert.deepEqual(answers, ['192.0.2.1']);
});

test('close() ends a TLS handshake that hangs, and so does a deadline', async (t) => {
  const world = await testWorld(t, bySim('aka-tls'));
  world.core.tcp = 'filtered';
  assert.match((await world.failure()).message, /did not set up TLS in 32 s/);
  const registering = assert.rejects(world.client.register(), { code: 'aborted' });
  await world.run(SECOND);
  await world.time.finish(world.client.close(), 1);
  await registering;
});

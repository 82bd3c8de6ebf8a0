// The preload script and the host, on the real client and lab in virtual time.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { connectWindow } from '../../platforms/electron/index.js';
import { CHANNELS } from '../../platforms/electron/protocol.js';
import { toBytes, toSamples } from '../../src/media/pcm.js';
import { Calls } from '../../src/services/call/index.js';
import { Sms } from '../../src/services/sms/index.js';
import { babble, collect, similarity } from '../support/audio.js';
import { openWindow, PAGE } from '../support/electron/in-process.js';
import { StandInContents } from '../support/electron/web-contents.js';
import { hex, IDENTITIES, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { farEnd, pcma } from '../support/virtual/far-end.js';
import { SECOND, testWorld } from '../support/virtual/world.js';

const OWN = '+15550000042';
const OTHER = '+15550000007';
const ACCOUNT = { impu: `sip:${OTHER}@example.org`, password: 'secret' };
const FRAME = 320;

function memoryStore() {
  const map = new Map();
  return {
    entries: async () => map,
    put: async (...entry) => void map.set(...entry),
    delete: async (key) => void map.delete(key),
  };
}

async function phone(t, media = {}) {
  const lab = { subscribers: [SUBSCRIBER, ACCOUNT], mechanisms: ['aka-ipsec', 'digest'] };
  const world = await testWorld(t, { lab });
  const { client, finish, run } = world;
  const sms = new Sms(client, { smsc: world.lab.smsc, store: memoryStore() });
  const calls = new Calls(client, { codecs: ['PCMA'], ...media });
  const window = openWindow({ client, sms, calls });
  await finish(window.ims.register());
  await run(SECOND);
  return {
    ...{ ...world, ...window, sms, calls },
    async callEcho() {
      const { id } = await finish(window.ims.dial(world.lab.echo));
      await run(SECOND);
      return id;
    },
    /** Speaks at a microphone's pace, and returns how well that came back. */
    async echoOf(id, { ims } = window, send = undefined) {
      const [speech, heard] = [babble(1), []];
      const audio = await ims.openAudio(id, (samples) => heard.push(toBytes(samples)));
      for (let at = 0; at < speech.length; at += 2 * FRAME) {
        (send ?? audio.send)(toSamples(speech.subarray(at, at + 2 * FRAME)));
        await run(20);
      }
      await run(SECOND);
      return similarity(speech, Buffer.concat(heard));
    },
    async otherPhone() {
      const other = world.newClient({ sim: undefined, account: ACCOUNT, mechanisms: 'digest' });
      const theirs = new Calls(other, { codecs: ['PCMA'] });
      await finish(other.register());
      return { theirs, close: () => finish(other.close()) };
    },
  };
}

test('the page follows the registration, with the error that holds it up', async (t) => {
  const { client, lab, finish, run } = await testWorld(t);
  const { ims, events } = openWindow({ client });
  const seen = events('status');
  assert.deepEqual(await ims.status(), { state: 'idle' });
  lab.inject({ action: { status: 503, headers: { 'Retry-After': '60' } } });
  const registering = ims.register();
  await run(10 * SECOND);
  assert.deepEqual([seen.at(-1).state, seen.at(-1).error.status], ['waiting', 503]);
  await finish(registering);
  assert.equal(seen.at(-2).error.status, 503);
  assert.deepEqual(seen.at(-1), {
    state: 'registered',
    registration: {
      identities: IDENTITIES,
      expires: 3600,
      mechanism: 'aka-ipsec',
      transport: 'udp',
      pcscf: '192.0.2.1:5060',
    },
  });
  await finish(ims.deregister());
  assert.deepEqual(seen.at(-1), { state: 'idle' });
  assert.deepEqual(lab.bindings, []);
});

test('SMS is sent, reported, received, listed and removed', async (t) => {
  const world = await phone(t);
  const { ims, finish, run } = world;
  const [messages, reports] = [world.events('sms'), world.events('smsReport')];
  const { references } = await finish(ims.sendSms(OWN, 'two\nlines', { statusReport: true }));
  await run(SECOND);
  assert.deepEqual([messages[0].from, messages[0].text], [OWN, 'two\nlines']);
  assert.deepEqual([reports[0].reference, reports[0].outcome], [references[0], 'delivered']);
  assert.deepEqual(await ims.inbox(), messages);
  assert.equal(await ims.removeSms(messages[0].id), true);
  assert.deepEqual(await ims.inbox(), []);
  await assert.rejects(finish(ims.sendSms('+15550009999', 'x')), { code: 'sms-rejected', smsCause: 1 });
});

test('a call carries audio and digits both ways, is held, and ends once', async (t) => {
  const { ims, events, callEcho, echoOf, finish, run } = await phone(t);
  const [changes, digits] = [events('call'), events('dtmf')];
  const id = await callEcho();
  assert.deepEqual(await ims.calls(), [changes.at(-1)]);
  assert.deepEqual([changes.at(-1).state, changes.at(-1).codec], ['active', 'PCMA']);
  assert((await echoOf(id)) > 0.95);
  assert((await ims.statistics(id)).packetsReceived > 50);
  await finish(ims.sendDtmf(id, '5#'));
  await run(SECOND);
  assert.deepEqual(
    digits,
    [...'5#'].map((digit) => ({ id, digit })),
  );
  await finish(ims.hold(id));
  assert.equal(changes.at(-1).isHeld, true);
  await finish(ims.resume(id));
  assert.equal(changes.at(-1).isHeld, false);
  await finish(ims.hangUp(id));
  assert.deepEqual(
    changes.filter(({ state }) => state === 'ended').map(({ end }) => end),
    [{ reason: 'hung-up' }],
  );
  await assert.rejects(ims.hangUp(id), { message: 'There is no such call' });
});

test('an incoming call is answered and transferred, and nothing said before the answer is sent', async (t) => {
  const { ims, events, otherPhone, lab, finish, run } = await phone(t);
  const changes = events('call');
  const { theirs, close } = await otherPhone();
  const call = await finish(theirs.dial(OWN));
  const heard = collect(call.audio);
  await run(SECOND);
  const [{ id, state, remote }] = changes;
  assert.deepEqual([state, remote.number], ['incoming', OTHER]);
  (await ims.openAudio(id, () => {})).send(toSamples(babble(0.1)));
  await finish(ims.answer(id));
  await run(SECOND);
  assert(heard().length > 0 && toSamples(heard()).every((sample) => Math.abs(sample) < 50));
  call.on('transfer', (request) => request.accept());
  await finish(ims.transfer(id, lab.echo));
  await run(SECOND);
  assert.deepEqual(
    theirs.all.map((each) => each.remote.number),
    [lab.echo],
  );
  assert.equal(changes.at(-1).state, 'ended');
  await close();
});

test('early media and a refusal reach the page', async (t) => {
  const { client, calls, far, finish, run } = await farEnd(t);
  const { ims, events } = openWindow({ client, calls });
  const changes = events('call');
  await finish(ims.dial(OTHER));
  const invite = await far.next('INVITE');
  far.reply(invite, 183, { body: pcma() });
  await run(SECOND);
  assert.deepEqual([changes[0].hasEarlyMedia, changes.at(-1).hasEarlyMedia], [false, true]);
  far.reply(invite, 404);
  await run(SECOND);
  assert.equal(changes.at(-1).end.error.status, 404);
});

test('audio has no backlog: not from before it was opened, and not from a page that sends too fast', async (t) => {
  const { ims, calls, callEcho, run } = await phone(t);
  const id = await callEcho();
  await run(2 * SECOND);
  let count = 0;
  const audio = await ims.openAudio(id, ({ length }) => (count += length));
  await run(100);
  assert(count > 0 && count <= 6 * FRAME, `${count} samples in 100 ms`);
  for (let frames = 0; frames < 1000; frames++) audio.send(new Int16Array(FRAME));
  assert(calls.all[0].audio.writableLength <= 10 * 2 * FRAME);
  assert.throws(() => audio.send(new Float32Array(FRAME)), /Int16Array/);
  assert.throws(() => audio.send(new Int16Array(9601)), /9600/);
});

test("one window has a call's audio, until it closes that, reloads, crashes or is destroyed", async (t) => {
  const { client, calls, callEcho, echoOf } = await phone(t);
  const id = await callEcho();
  const ways = [
    (_, audio) => audio.close(),
    (contents) => contents.navigate(PAGE),
    (contents) => contents.emit('render-process-gone'),
    (contents) => contents.destroy(),
  ];
  for (const letGo of ways) {
    const [first, second] = [openWindow({ client, calls }), openWindow({ client, calls })];
    const audio = await first.ims.openAudio(id, () => {});
    await assert.rejects(
      second.ims.openAudio(id, () => {}),
      { message: /Another window/ },
    );
    letGo(first.contents, audio);
    assert((await echoOf(id, second)) > 0.95);
    second.disconnect();
  }
});

test('a request that is not as the types say is refused, and nothing is sent', async (t) => {
  const { contents, sent, run } = await phone(t);
  const cases = [
    [['close'], /no such request/],
    [['constructor'], /no such request/],
    [[['status']], /no such request/],
    [['register', { retry: false }], /given 1 arguments, and takes 0/],
    [['dial', OTHER, { headers: [['X', 'y']] }], /takes 1/],
    [['dial'], /address must be text/],
    [['dial', `${OTHER}\r\nX: y`], /control characters/],
    [['dial', '1'.repeat(257)], /1 to 256/],
    [['dial', 'no number'], /not a telephone number/],
    [['sendSms', OTHER, new Uint8Array(1)], /must be text/],
    [['sendSms', OTHER, 'x'.repeat(40_000)], /up to 39015/],
    [['sendSms', OTHER, 'x', { ports: { source: 1, destination: 2948 } }], /no option "ports"/],
    [['sendSms', OTHER, 'x', { statusReport: 1 }], /true or false/],
    [['sendSms', OTHER, 'x', null], /must be an object/],
    [['removeSms', 7], /id must be text/],
    [['transfer', 'a', {}], /address must be text/],
    [['sendDtmf', 'a', '1'.repeat(65)], /1 to 64/],
  ];
  for (const [args, message] of cases) {
    const { failure } = await contents.invoke(CHANNELS.request, args);
    assert.equal(failure.code, 'invalid-option');
    assert.match(failure.message, message);
  }
  await run(SECOND);
  assert.deepEqual([...sent('INVITE'), ...sent('MESSAGE')], []);
});

test('audio that is malformed, or from another frame, is dropped', async (t) => {
  const window = await phone(t);
  const { contents, callEcho, echoOf } = window;
  const id = await callEcho();
  const through = (change, frame) =>
    echoOf(id, window, (samples) => contents.post(CHANNELS.audio, [id, change(samples)], frame));
  assert((await through((samples) => samples)) > 0.95);
  assert((await through((samples) => samples, { url: PAGE })) < 0.3);
  assert((await through((samples) => [...samples])) < 0.3);
  assert((await through(() => toSamples(babble(1)))) < 0.3);
  assert((await through(() => null)) < 0.3);
});

test('a flood of one request is cut off, and leaves room for others', async (t) => {
  const { ims, finish } = await phone(t);
  const flood = Promise.allSettled(Array.from({ length: 70 }, () => ims.sendSms(OTHER, 'x')));
  assert.equal((await ims.status()).state, 'registered');
  const refused = (await finish(flood)).filter(({ reason }) => reason?.code === 'invalid-state');
  assert.equal(refused.length, 6);
  await finish(ims.sendSms(OTHER, 'x'));
});

test('only the top frame at the given url is served or told anything', async (t) => {
  const { client, finish } = await testWorld(t);
  const file = pathToFileURL('/opt/my phone/é~[1]/index.html').href;
  const cases = [
    [PAGE, 'app://phone/other.html#x', true],
    [PAGE, 'app://phone.example/index.html', false],
    [PAGE, 'other://phone/index.html', false],
    [PAGE, 'about:blank', false],
    [PAGE, '', false],
    ['https://phone.example/', 'https://phone.example:8443/', false],
    ['https://phone.example/', 'blob:https://phone.example/1', false],
    [file, 'file:///opt/my%20phone/%C3%A9~[1]/index.html?a#b', true],
    [file, file.replace('index', 'download'), false],
    [file, file.replace('file://', 'file://server'), false],
  ];
  const windows = cases.map(([url, now]) => {
    const window = openWindow({ client, url });
    window.contents.navigate(now);
    return window;
  });
  await finish(client.register());
  for (const [index, [, now, isServed]] of cases.entries()) {
    const { ims, wire } = windows[index];
    assert.equal(wire.length > 0, isServed, now);
    assert.equal(await ims.status().then(Boolean, () => false), isServed, now);
  }
  for (const frame of [{ url: PAGE }, null]) {
    const { failure } = await windows[0].contents.invoke(CHANNELS.request, ['deregister'], frame);
    assert.match(failure.message, /may not use the bridge/);
  }
  assert.equal(client.state, 'registered');
});

test('an answer is withheld from a window that was led elsewhere while it waited', async (t) => {
  const { ims, contents } = await phone(t);
  const inbox = ims.inbox();
  contents.navigate('https://elsewhere.example/');
  await assert.rejects(inbox, { message: /may not use the bridge/ });
});

test('no key crosses, in any form: not K, OPc, CK, IK or RES, and not those of SRTP', async (t) => {
  const world = await phone(t, { srtp: 'required' });
  const { ims, sim, lab, client, wire, sent, finish, run } = world;
  const secrets = [hex(SUBSCRIBER.k), hex(SUBSCRIBER.opc)];
  const { authenticate } = sim;
  sim.authenticate = async (challenge) => {
    const result = await authenticate(challenge);
    secrets.push(...[result.res, result.ck, result.ik].map((bytes) => Buffer.from(bytes)));
    return result;
  };
  lab.reauthenticate(IMSI);
  await finish(client.refresh());
  await finish(lab.sendSms(IMSI, { from: OTHER, content: Uint8Array.of(1, 2, 3) }));
  assert((await world.echoOf(await world.callEcho())) > 0.95);
  await run(SECOND);
  for (const { text } of [...sent('INVITE'), ...sent('SIP', 'core')]) {
    for (const [, key] of text.matchAll(/inline:([\w+/]+)/g)) secrets.push(Buffer.from(key, 'base64'));
  }
  assert(secrets.length >= 7);
  const [{ data }] = await ims.inbox();
  assert.deepEqual(new Uint8Array(data.buffer), Uint8Array.of(1, 2, 3));
  await Promise.all([ims.status(), ims.calls()]);
  const all = Buffer.concat(wire);
  assert(all.includes(OTHER));
  for (const secret of secrets) {
    for (const form of [secret, secret.toString('hex'), secret.toString('base64')]) assert(!all.includes(form));
  }
});

test("the words of the application's own errors stay in the main process", async (t) => {
  const { client, sim, finish } = await testWorld(t);
  const errors = [];
  const { ims, wire } = openWindow({ client, onError: (error) => errors.push(error) });
  sim.readProfile = () => Promise.reject(new Error('the PIN 73914826 was refused'));
  await assert.rejects(finish(client.register()), /73914826/);
  assert.equal((await ims.status()).error.message, 'The SIM or its adapter failed');
  client.deregister = () => Promise.reject(new Error('73914826'));
  await assert.rejects(ims.deregister(), { code: 'internal', message: 'The main process failed' });
  assert.equal(errors[0].message, '73914826');
  assert(!Buffer.concat(wire).includes('73914826'));
});

test('a listener gets the details alone, can stop, and cannot silence the next', async (t) => {
  const { ims, uncaught, finish } = await phone(t);
  const [seen, stopped] = [[], []];
  ims.on('status', () => assert.fail('a fault in the page'));
  ims.on('status', (...args) => seen.push(args));
  ims.on('status', (status) => stopped.push(status))();
  await finish(ims.deregister());
  assert.deepEqual([seen.at(-1), stopped, uncaught.length], [[{ state: 'idle' }], [], seen.length]);
  assert.throws(() => ims.on('sip', () => {}), /no event sip/);
  assert.throws(() => ims.on('status'), /must be a function/);
});

test('a destroyed window leaves no listener, and the call goes on', async (t) => {
  const { ims, client, sms, calls, contents, disconnect, callEcho, run } = await phone(t);
  await ims.openAudio(await callEcho(), () => {});
  const [call] = calls.all;
  const onClient = () => ['state', 'refreshed', 'updated'].map((name) => client.listenerCount(name));
  const before = onClient();
  contents.destroy();
  disconnect();
  await run(SECOND);
  assert.deepEqual(
    onClient(),
    before.map((count) => count - 1),
  );
  assert.deepEqual(
    [sms, calls, call, contents].flatMap((emitter) => emitter.eventNames()),
    [],
  );
  assert.deepEqual([call.audio.listenerCount('data'), call.state], [0, 'active']);
  await assert.rejects(ims.status(), /no handler/);
});

test('what is missing or wrong in the main process is named', async (t) => {
  const { client, callEcho, ims } = await phone(t, { format: 'encoded' });
  await assert.rejects(
    ims.openAudio(await callEcho(), () => {}),
    { message: /codec frames/ },
  );
  const bare = openWindow({ client });
  await assert.rejects(bare.ims.inbox(), { message: /no sms service/ });
  await assert.rejects(bare.ims.dial(OTHER), { message: /no calls service/ });
  const good = { url: PAGE, client };
  assert.throws(() => connectWindow(bare.contents, good), /connected already/);
  assert.throws(() => connectWindow({ webContents: bare.contents }, good), /webContents/);
  bare.contents.destroy();
  assert.throws(() => connectWindow(bare.contents, good), /destroyed/);
  for (const [change, message] of [
    [{ url: undefined }, /url must be/],
    [{ url: '/opt/phone/index.html' }, /url must be/],
    [{ url: 'data:text/html,' }, /url must be/],
    [{ client: {} }, /client must be/],
    [{ sms: true }, /sms must be/],
    [{ calls: true }, /calls must be/],
    [{ onError: true }, /onError must be/],
    [{ call: undefined }, /Did you mean calls/],
  ]) {
    assert.throws(() => connectWindow(new StandInContents(), { ...good, ...change }), {
      code: 'invalid-option',
      message,
    });
  }
});

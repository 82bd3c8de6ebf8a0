// SMS over IP, against the lab's centre and against bytes given here.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Sms } from '../../src/services/sms/index.js';
import { DOMAIN, hex, IMSI } from '../support/fixtures.js';
import { bodyOf, memoryStore, OTHER_NUMBER, serviceWorld, smsOn } from '../support/virtual/messaging.js';
import { HOUR, headerOf, MINUTE, SECOND } from '../support/virtual/world.js';

const GATEWAY = 'sip:gateway.example.org';
const HI = '019C07915155550501F00016040DD0D4F29CCE0C8B0100005210512100000A02C834';
const byte = (value) => value.toString(16).padStart(2, '0');

/** An SMS-DELIVER from 1234. */
const deliver = (flags, scheme, userData) =>
  hex(`${flags}0481214300${scheme}52105121000000${userData.replaceAll(' ', '')}`);
const part = (reference, total, index, letter) =>
  deliver('44', '08', `08050003${[reference, total, index, 0, letter.charCodeAt(0)].map(byte).join('')}`);

async function smsWorld(t, options) {
  const world = await serviceWorld(t);
  const service = smsOn(world.client, options);
  await world.register();
  return Object.assign(world, service, {
    /** Past the lab's centre. */
    post: (body, headers) =>
      world.finish(
        world.lab.request(IMSI, {
          method: 'MESSAGE',
          headers: { 'Content-Type': 'application/vnd.3gpp.sms', 'P-Asserted-Identity': `<${GATEWAY}>`, ...headers },
          body: hex(body),
        }),
      ),
    deliver: (tpdu) => world.finish(world.lab.sendSms(IMSI, { tpdu })),
    say: (content) => world.lab.sendSms(IMSI, { from: 'Lab', content }),
    /** The RP messages of one type that the device has sent. */
    rp: (type) => world.sent('MESSAGE').filter((message) => bodyOf(message)[0] === type),
    texts: () => service.received.map(({ text }) => text),
  });
}
const [ACK, ERROR, SMMA] = [2, 4, 6];

test('an SMS from a name gets an empty 200, then a report to the asserted identity', async (t) => {
  const world = await smsWorld(t);
  assert.match(headerOf(world.sent('REGISTER')[0].text, 'Contact'), /;\+g\.3gpp\.smsip(;|$)/);
  const response = await world.post(HI, { 'Call-ID': 'first' });
  assert.deepEqual([response.status, response.body.length], [200, 0]);
  await world.until(() => world.received.length > 0);
  const [{ from, text, sentAt }] = world.received;
  assert.deepEqual([from, text, sentAt], ['TestLab', 'Hi', '2025-01-15T12:00:00-05:00']);
  const [report] = world.sent(`MESSAGE ${GATEWAY} `);
  assert.deepEqual(bodyOf(report), hex('029C41020000'));
  assert.deepEqual([headerOf(report.text, 'To'), headerOf(report.text, 'In-Reply-To')], [`<${GATEWAY}>`, 'first']);
  assert.notEqual(headerOf(report.text, 'Call-ID'), 'first');
});

test('the same SMS again, after our report got a 488, is acknowledged and not told twice', async (t) => {
  const world = await smsWorld(t);
  await world.post(HI);
  await world.until(() => world.sent('SIP/2.0 488', 'core').length > 0);
  // With another RP reference, and "more to send" changed.
  await world.post(HI.replace('019C', '019D').replace('16040D', '16000D'));
  assert(await world.sms.remove(world.received[0].id));
  await world.post(HI);
  await world.run(MINUTE);
  assert.deepEqual([world.rp(ACK).length, world.texts(), await world.sms.inbox()], [3, ['Hi'], []]);
});

test('fill bits, an emoji cut in two, 16-bit references and coding schemes', async (t) => {
  const world = await smsWorld(t);
  await world.deliver(deliver('44', '00', '09 05 00 03 2A 02 01 90 69'));
  assert.deepEqual(world.received, []);
  await world.deliver(deliver('44', '00', '08 05 00 03 2A 02 02 42'));
  await world.deliver(deliver('44', '08', '09 06 08 04 1234 02 02 DE00'));
  await world.deliver(deliver('44', '08', '09 06 08 04 1234 02 01 D83D'));
  for (const scheme of ['C8', '10', 'F2']) await world.deliver(deliver('04', scheme, '02 C834'));
  await world.deliver(deliver('04', 'E0', '02 20AC'));
  await world.deliver(deliver('44', 'F5', '09 06 05 04 0B84 23F0 00FF'));
  assert.deepEqual(
    world.received.map((sms) => [sms.text ?? sms.data, sms.class]),
    [['Hi!'], ['😀'], ['Hi'], ['Hi', 0], ['Hi', 2], ['€'], [hex('00FF'), 1]].map(([content, kind]) => [content, kind]),
  );
  assert.deepEqual(world.received.at(-1).ports, { destination: 2948, source: 9200 });
});

test('a silent SMS is acknowledged and not kept, and a damaged one is refused', async (t) => {
  const world = await smsWorld(t);
  await world.deliver(hex('040481214340005210512100000002C834'));
  await assert.rejects(world.deliver(deliver('04', '00', '20 C834')), { smsCause: 111 });
  for (let length = 0; length < HI.length; length += 2)
    assert.equal((await world.post(HI.slice(0, length))).status, 400);
  assert.deepEqual([world.received, world.store.values.size], [[], 0]);
});

test('a 202 is not the result: RP-ERROR fails the SMS with its cause', async (t) => {
  const world = await smsWorld(t);
  world.lab.inject({ method: 'MESSAGE', action: { status: 202 } });
  const failure = world.sms.send(OTHER_NUMBER, 'Hi').catch((error) => error);
  await world.until(() => world.sent('SIP/2.0 202', 'core').length > 0);
  const [submit] = world.sent(`MESSAGE sip:+15555550100@${DOMAIN};user=phone `);
  const body = bodyOf(submit).toString('hex');
  assert.match(body, /^00..0007915155550501f00f01..0b915155000040f3000002c834$/);
  const error = `05${body.slice(2, 4)}012A`;
  assert.equal((await world.post(error, { 'In-Reply-To': 'another' })).status, 488);
  assert.equal((await world.post(error, { 'In-Reply-To': headerOf(submit.text, 'Call-ID') })).status, 200);
  const { code, smsCause, message } = await world.finish(failure);
  assert.deepEqual([code, smsCause], ['sms-rejected', 42]);
  assert.match(message, /congestion/);
});

test('sending fails by name: no report, a refusal, a later part, no centre, and a closed service', async (t) => {
  const world = await smsWorld(t);
  const { sms, lab } = world;
  lab.inject({ method: 'MESSAGE', action: { status: 202 } });
  await world.rejects(sms.send(OTHER_NUMBER, 'Hi'), { code: 'sms-unconfirmed' });
  lab.inject({ method: 'MESSAGE', action: { status: 403 } });
  await world.rejects(sms.send(OTHER_NUMBER, 'Hi'), { code: 'not-delivered', status: 403 });
  await world.rejects(sms.send('999', 'Hi'), { code: 'sms-rejected', smsCause: 1 });

  const long = sms.send(OTHER_NUMBER, 'a'.repeat(400));
  await world.until(() => world.sent('SIP/2.0 202', 'core').length === 3);
  lab.inject({ method: 'MESSAGE', action: { status: 403 } });
  await world.rejects(long, { status: 403, message: /1 of its 3 parts had gone/ });

  const bare = new Sms(world.client, { store: memoryStore() });
  await world.rejects(bare.send(OTHER_NUMBER, 'Hi'), { code: 'smsc-unknown' });
  bare.close();
  await world.rejects(bare.send(OTHER_NUMBER, 'Hi'), { code: 'invalid-state', message: /closed/ });
});

test('bad input is refused before anything is sent', async (t) => {
  const world = await smsWorld(t);
  for (const [args, message] of [
    [['1\r\nX: y', 'Hi'], /not a telephone number/],
    [['bob@example.org', 'Hi'], /not a telephone number/],
    [['1'.repeat(21), 'Hi'], /20 digits/],
    [['1', 7], /text or bytes/],
    [['1', 'a'.repeat(153 * 255 + 1)], /256 parts/],
    [['1', 'Hi', { ports: { destination: 1 } }], /ports/],
    [['1', 'Hi', { statusreport: true }], /Did you mean statusReport/],
  ]) {
    await world.rejects(world.sms.send(...args), { code: 'invalid-option', message });
  }
  assert.deepEqual(world.sent('MESSAGE'), []);
});

test("the centre is the SIM's: its URI if it has one, and its number in the RP layer", async (t) => {
  const world = await serviceWorld(t);
  const { readProfile } = world.sim;
  world.sim.readProfile = async () => ({ ...(await readProfile()), smsc: '+4912', smscUri: 'sip:sc.example.org' });
  const { sms } = smsOn(world.client, { smsc: undefined });
  await world.register();
  await world.finish(sms.send(OTHER_NUMBER, 'Hi'));
  assert.deepEqual(bodyOf(world.sent('MESSAGE sip:sc.example.org ')[0]).subarray(2, 7), hex('0003919421'));
});

test('between two devices, in as few parts as fit, with a status report for each', async (t) => {
  const world = await smsWorld(t);
  const other = world.otherClient();
  const { received } = smsOn(other);
  await world.finish(other.register());
  const references = [];
  for (const [content, encoding, parts] of [
    ['', 'gsm7', 1],
    ['@'.repeat(160), 'gsm7', 1],
    ['a'.repeat(161), 'gsm7', 2],
    ['€'.repeat(153), 'gsm7', 3],
    ['ж'.repeat(70), 'ucs2', 1],
    ['😀'.repeat(67), 'ucs2', 3],
    [Buffer.alloc(140, 0xff), 'binary', 1],
    [Buffer.alloc(269), 'binary', 3],
  ]) {
    const sent = await world.finish(world.sms.send('+1 (555) 000-0043', content, { statusReport: true }));
    assert.deepEqual([sent.encoding, sent.references.length], [encoding, parts]);
    references.push(...sent.references);
    await world.until(() => world.reports.length === references.length);
    const { from, text, data } = received.at(-1);
    assert.deepEqual([from, text ?? data], ['+15550000042', content]);
  }
  assert.deepEqual(
    world.reports.map(({ reference, to, outcome }) => [reference, to, outcome]),
    references.map((reference) => [reference, OTHER_NUMBER, 'delivered']),
  );
  assert.deepEqual(await world.sms.inbox(), []);
});

test('status reports that are pending or failed, each told once', async (t) => {
  const world = await smsWorld(t);
  for (const status of ['21', '21', '46'])
    await world.deliver(hex(`060704812143${'52105121000000'.repeat(2)}${status}`));
  const common = { reference: 7, to: '1234', settledAt: '2025-01-15T12:00:00+00:00' };
  assert.deepEqual(world.reports, [
    { ...common, status: 0x21, outcome: 'pending' },
    { ...common, status: 0x46, outcome: 'failed' },
  ]);
});

test('nothing is acknowledged or told until it is stored', async (t) => {
  const world = await smsWorld(t);
  let release;
  world.store.before = () => new Promise((resolve) => (release = resolve));
  await world.post(HI);
  await world.run(MINUTE);
  assert.deepEqual([world.rp(ACK), world.received], [[], []]);
  world.store.before = () => {};
  release();
  await world.until(() => world.rp(ACK).length === 1 && world.received.length === 1);
});

test('a full inbox answers "memory exceeded", and sends RP-SMMA once there is room', async (t) => {
  const world = await smsWorld(t, { capacity: 1 });
  await world.finish(world.say('one'));
  const second = world.say('two');
  await world.run(HOUR);
  assert.deepEqual([world.rp(ERROR).length, world.rp(SMMA).length], [1, 0]);
  assert.deepEqual(bodyOf(world.rp(ERROR)[0]).subarray(2), hex('0116410300D300'));
  await world.sms.remove(world.received[0].id);
  await world.finish(second);
  await world.sms.remove(world.received[1].id);
  await world.run(HOUR);
  assert.deepEqual(world.texts(), ['one', 'two']);
  assert.equal(world.rp(SMMA).length, 1);
  assert(world.rp(SMMA)[0].text.startsWith(`MESSAGE sip:ipsmgw.${DOMAIN} `));
});

test('RP-SMMA is still owed after a restart, and is tried until it is acknowledged', async (t) => {
  const world = await smsWorld(t, { capacity: 1 });
  await world.finish(world.say('one'));
  const second = world.say('two');
  await world.until(() => world.rp(ERROR).length > 0);
  await world.run(SECOND);
  world.sms.close();
  world.lab.inject({ method: 'MESSAGE', action: { status: 480 } });
  const { received } = smsOn(world.client, { store: world.store });
  await world.finish(second);
  assert.deepEqual([world.rp(SMMA).length, received.map(({ text }) => text)], [2, ['two']]);
  assert.match(world.notices('request-failed')[0].message, /room.*480/);
});

for (const failing of ['put', 'entries']) {
  test(`while the store's ${failing} fails the network keeps the SMS, and is told when it works`, async (t) => {
    const store = memoryStore();
    store.before = (name) => name === failing && Promise.reject(new Error('EIO'));
    const world = await smsWorld(t, { store });
    const sending = world.say('kept').catch((error) => error);
    await world.run(10 * MINUTE);
    assert.deepEqual([world.rp(ERROR).map((report) => bodyOf(report)[3]), world.rp(SMMA)], [[22], []]);
    assert.match(world.notices('sms-store-failed').at(-1).message, /EIO/);
    store.before = () => {};
    assert.equal(await world.finish(sending), undefined);
    assert.deepEqual(world.texts(), ['kept']);
  });
}

test('what came while nobody listened is told to the next listener, even on a full disk', async (t) => {
  const world = await smsWorld(t);
  world.sms.removeAllListeners();
  for (const text of ['one', 'two', 'three']) await world.finish(world.say(text));
  const first = await world.finish(new Promise((resolve) => world.sms.once('message', resolve)));
  await world.run(SECOND);
  const rest = [];
  world.store.before = () => Promise.reject(new Error('ENOSPC'));
  world.sms.on('message', ({ text }) => rest.push(text));
  await world.run(SECOND);
  assert.deepEqual([first.text, rest], ['one', ['two', 'three']]);
});

test('parts are joined in any order, across a restart, and apart from those of another message', async (t) => {
  const world = await smsWorld(t);
  for (const tpdu of [part(1, 3, 3, 'c'), part(2, 3, 2, 'y'), part(1, 3, 1, 'a')]) await world.deliver(tpdu);
  world.sms.close();
  const { received } = smsOn(world.client, { store: world.store });
  await world.run(SECOND);
  for (const tpdu of [part(1, 3, 1, 'a'), part(1, 3, 2, 'b')]) await world.deliver(tpdu);
  assert.deepEqual([world.texts(), received.map(({ text }) => text)], [[], ['abc']]);
});

test('reassembly is bounded: by 64 messages, and by a day', async (t) => {
  const world = await smsWorld(t);
  for (let reference = 0; reference < 64; reference++)
    await world.deliver(part(reference, 3, 2, reference ? 'b' : 'a'));
  assert.deepEqual(world.received, []);
  await world.deliver(part(64, 3, 2, 'b'));
  assert.deepEqual(
    world.received.map(({ text, missingParts }) => [text, missingParts]),
    [['a', [1, 3]]],
  );
  await world.run(23 * HOUR);
  assert.equal(world.received.length, 1);
  await world.run(2 * HOUR);
  assert.equal(world.received.length, 65);
});

test('what is left of a removed message goes after a week', async (t) => {
  const world = await smsWorld(t);
  await world.finish(world.say('old'));
  await world.sms.remove(world.received[0].id);
  await world.run(7 * 24 * HOUR);
  await world.finish(world.say('new'));
  assert.deepEqual([...world.store.values.keys()], [world.received[1].id]);
});

test("the lab refuses a sender's name or a text that no SMS can carry", async (t) => {
  const world = await smsWorld(t);
  for (const sms of [{ from: 'Банк' }, { from: 'Twelve chars' }, { from: '' }, { content: 'a'.repeat(40_000) }]) {
    await world.rejects(world.lab.sendSms(IMSI, { from: 'Lab', content: 'Hi', ...sms }), { code: 'invalid-option' });
  }
});

test('a reserved status is a failure, and one that the centre defines goes by its range', async (t) => {
  const world = await smsWorld(t);
  const outcomes = {
    delivered: [0x02, 0x10, 0x1f],
    pending: [0x25, 0x30, 0x3f],
    failed: [0x03, 0x0f, 0x26, 0x2f, 0x80],
  };
  const expected = Object.entries(outcomes).flatMap(([outcome, all]) => all.map((status) => [status, outcome]));
  for (const [status] of expected) await world.deliver(hex(`060704812143${'52105121000000'.repeat(2)}${byte(status)}`));
  assert.deepEqual(
    world.reports.map(({ status, outcome }) => [status, outcome]),
    expected,
  );
});

test('a header whose last element is too short or too long is ignored as a whole', async (t) => {
  const world = await smsWorld(t);
  await world.deliver(deliver('44', '08', '0B 08 0003 2A0201 0504 0B 0041'));
  await world.deliver(deliver('44', '08', '0A 07 0504 0B8423F0 00 0042'));
  assert.deepEqual(
    world.received.map(({ text, ports }) => [text, ports]),
    [
      ['A', undefined],
      ['B', undefined],
    ],
  );
});

// A listener that throws, a full disk and a torn file corrupt nothing.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { Journal } from '../../../src/ipsec/xfrm/journal.js';
import { Calls } from '../../../src/services/call/index.js';
import { Messages } from '../../../src/services/message/index.js';
import { Inbox } from '../../../src/services/sms/inbox.js';
import { Sms } from '../../../src/services/sms/index.js';
import { readIncoming, writeDeliver } from '../../../src/services/sms/pdu/tpdu.js';
import { split } from '../../../src/services/sms/pdu/user-data.js';
import { messageOf, parseRecord } from '../../../src/services/sms/records.js';
import { fileStore } from '../../../src/services/sms/store.js';
import { Ussd } from '../../../src/services/ussd/index.js';
import { openSim } from '../../../src/sim/open-sim.js';
import { challenge } from '../../support/cards.js';
import { ECHO, IMSI, SUBSCRIBER, temporaryFolder } from '../../support/fixtures.js';
import { memoryStore, serviceWorld } from '../../support/virtual/messaging.js';
import { systemError } from '../../support/virtual/wire.js';
import { SECOND } from '../../support/virtual/world.js';

const fault = (name) => () => {
  throw new Error(name);
};

/** A world that keeps the names of the exceptions that would have been uncaught. */
async function faultyWorld(t) {
  const uncaught = new Set();
  const { queueMicrotask } = globalThis;
  t.mock.method(globalThis, 'queueMicrotask', (task) =>
    queueMicrotask(() => {
      try {
        task();
      } catch (error) {
        uncaught.add(error.message);
      }
    }),
  );
  return Object.assign(await serviceWorld(t), { uncaught: () => [...uncaught].sort() });
}

/** From now on each write stores half of its text and then fails. Returns how to make room again. */
async function fillDisk(t, folder) {
  const handle = await open(folder);
  await handle.close();
  const { mock } = t.mock.method(Object.getPrototypeOf(handle), 'writeFile', async function (text) {
    await this.write(text.slice(0, text.length / 2));
    throw systemError('ENOSPC');
  });
  return () => mock.restore();
}

test('an SMS whose listener throws is kept and told again, and a MESSAGE is not confirmed', async (t) => {
  const { client, lab, register, finish, until, run, uncaught } = await faultyWorld(t);
  const sms = new Sms(client, { store: memoryStore() }).once('message', fault('sms'));
  new Messages(client).once('message', fault('message')).on('message', () => {});
  await register();
  await finish(lab.sendSms(IMSI, { from: 'Lab', content: 'Hi' }));
  await run(SECOND);
  const told = [];
  sms.on('message', ({ text }) => told.push(text));
  await until(() => told.length > 0);
  const post = async () => (await finish(lab.request(IMSI, { method: 'MESSAGE', body: 'Hi' }))).status;
  assert.deepEqual([await post(), await post(), told, uncaught()], [480, 200, ['Hi'], ['message', 'sms']]);
});

test('a USSD prompt whose listener throws leaves no session open', async (t) => {
  const { client, lab, register, finish, run, uncaught } = await faultyWorld(t);
  const ussd = new Ussd(client).once('prompt', fault('prompt'));
  await register();
  const ask = () => finish(lab.sendUssd(IMSI, 'Sure?', { expectsReply: true }));
  await ask().catch(() => {});
  await run(SECOND);
  ussd.on('prompt', ({ reply }) => reply('Yes').catch(() => {}));
  assert.deepEqual([await ask(), uncaught()], ['Yes', ['prompt']]);
});

test("a call goes on though the listeners to its state, its audio and the lab's trace throw", async (t) => {
  const { client, lab, register, finish, run, uncaught } = await faultyWorld(t);
  const calls = new Calls(client, { codecs: ['PCMA'], format: 'encoded' });
  lab.on('sip', fault('lab'));
  await register();
  const call = await finish(calls.dial(ECHO));
  let frames = 0;
  call.on('state', fault('state'));
  call.audio.on('data', () => frames++).on('data', fault('audio'));
  await finish(call.answered);
  for (let count = 0; count < 20; count++) call.audio.write({ codec: 'PCMA', data: Buffer.alloc(160) });
  await run(SECOND);
  assert(frames >= 20);
  await finish(call.hangUp());
  assert.deepEqual([(await call.ended).reason, calls.all, uncaught()], ['hung-up', [], ['audio', 'lab', 'state']]);
});

test('on a full disk the SIM gives no RES and keeps its numbers, and takes the same challenge later', async (t) => {
  const stateDirectory = temporaryFolder(t);
  const folder = join(stateDirectory, 'sqn');
  const sim = await openSim(SUBSCRIBER, { stateDirectory });
  const outcomeOf = async (seq) => (await sim.authenticate(challenge(seq))).outcome;
  const onDisk = () => readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  await outcomeOf(1);
  const before = onDisk();
  const makeRoom = await fillDisk(t, folder);
  await assert.rejects(outcomeOf(2), { code: 'state-file', message: /ENOSPC/ });
  assert.deepEqual(onDisk(), before);
  makeRoom();
  assert.deepEqual([await outcomeOf(1), await outcomeOf(2)], ['sync-failure', 'success']);
});

test('on a full disk the parts of an SMS that are stored stay, and no torn record passes for whole', async (t) => {
  const folder = temporaryFolder(t);
  const openInbox = () => Inbox.open({ store: fileStore(folder), capacity: 9, now: () => 0, notify: assert.fail });
  const text = 'long '.repeat(40);
  const [first, second] = split(text, 1).map((data) => writeDeliver('1', new Date(0), data));
  const add = (inbox, tpdu) => inbox.add(tpdu, readIncoming(tpdu));
  const running = await openInbox();
  await add(running, first);
  const makeRoom = await fillDisk(t, folder);
  await assert.rejects(add(running, second), { code: 'ENOSPC' });
  assert.deepEqual([readdirSync(folder).length, (await openInbox()).inState('assembling').length], [1, 1]);
  makeRoom();
  await add(running, second);
  const [record] = (await openInbox()).inState('new');
  assert.equal(messageOf(record).text, text);
  const stored = JSON.stringify(record);
  for (let cut = 0; cut < stored.length; cut++) assert.equal(parseRecord(record.id, stored.slice(0, cut)), undefined);
});

test('a torn SA journal is passed over, and deleted once nobody can still be writing it', async (t) => {
  const stateDirectory = temporaryFolder(t);
  const folder = join(stateDirectory, 'xfrm');
  const journal = new Journal(stateDirectory);
  const end = { address: '192.0.2.2', port: 5100 };
  await journal.record([{ direction: 'in', spi: 256, local: end, remote: end }]);
  const [live] = readdirSync(folder);
  const torn = readFileSync(join(folder, live)).subarray(0, -20);
  for (const name of ['old.json', 'young.json']) writeFileSync(join(folder, name), torn);
  utimesSync(join(folder, 'old.json'), 0, 0);
  assert.deepEqual([await journal.recover(), readdirSync(folder).sort()], [0, [live, 'young.json']]);
});

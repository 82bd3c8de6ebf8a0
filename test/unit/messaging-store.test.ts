// The SMS inbox on disk.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Sms } from '../../src/services/sms/index.js';
import { hex, IMPI, IMSI, temporaryFolder } from '../support/fixtures.js';
import { memoryStore, serviceWorld, smsOn } from '../support/virtual/messaging.js';

const HI = '040dd0d4f29cce0c8b0100005210512100000a02c834';
const REMOVED = '040481214300005210512100000002c834';

/** As version 1 wrote them. Never change these: every later release must open them. */
const VERSION_1 = {
  '9323e282abdb01caeeff8935': `{"version":1,"id":"9323e282abdb01caeeff8935","receivedAt":1736960400000,"state":"told","tpdus":["${HI}"],"fingerprints":["9323e282abdb01caeeff8935"]}`,
  c774f5ad6d714b844e52146e:
    '{"version":1,"id":"c774f5ad6d714b844e52146e","receivedAt":1736960400001,"state":"assembling","tpdus":["4404812143000052105121000000090500032a02019069"],"fingerprints":["c774f5ad6d714b844e52146e"]}',
  '9307f10176250b880f810b81':
    '{"version":1,"id":"9307f10176250b880f810b81","receivedAt":1736960400002,"state":"removed","tpdus":[],"fingerprints":["9307f10176250b880f810b81"]}',
  'memory-exceeded': '{"version":1}',
};

async function onDisk(t, files) {
  const stateDirectory = temporaryFolder(t);
  const folder = join(stateDirectory, 'sms', IMPI);
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const world = await serviceWorld(t, { client: { stateDirectory } });
  return { world, folder };
}
const asFiles = (records) => Object.fromEntries(Object.entries(records).map(([key, text]) => [`${key}.json`, text]));

test('files of version 1 open, and what is damaged or newer is named and left alone', async (t) => {
  const odd = { 'cut.json': '{"version":1,"id":', 'newer.json': '{"version":2}', 'null.json': 'null', notes: 'x' };
  const { world, folder } = await onDisk(t, { ...asFiles(VERSION_1), ...odd, 'a.json.1.tmp': '{' });
  // The SIM answers in virtual time, and the disk does not.
  const profile = await world.finish(world.sim.readProfile());
  world.sim.readProfile = async () => profile;
  const sms = new Sms(world.client);
  const id = '9323e282abdb01caeeff8935';
  assert.deepEqual(await sms.inbox(), [
    { id, from: 'TestLab', text: 'Hi', sentAt: '2025-01-15T12:00:00-05:00', receivedAt: new Date(1736960400000) },
  ]);
  assert.deepEqual(
    world.notices('sms-record-skipped').map(({ message }) => /SMS (.*),/.exec(message)[1]),
    ['cut is damaged', 'newer is from a newer ims-ue', 'null is damaged'],
  );
  assert.deepEqual(readdirSync(folder).sort(), Object.keys({ ...asFiles(VERSION_1), ...odd }).sort());

  assert.deepEqual([await sms.remove('../cut'), await sms.remove(id), await sms.remove(id)], [false, true, false]);
  const path = join(folder, `${id}.json`);
  assert.deepEqual([JSON.parse(readFileSync(path, 'utf8')).tpdus, statSync(path).mode & 0o777], [[], 0o600]);
  assert.deepEqual(await new Sms(world.client).inbox(), []);
});

test('an inbox of version 1 knows its repeats, finishes its parts and still owes RP-SMMA', async (t) => {
  const world = await serviceWorld(t);
  // So that nothing in it is overdue.
  world.ue.clock.date = () => new Date(1736960500000 + world.time.now);
  const { received } = smsOn(world.client, { store: memoryStore(Object.entries(VERSION_1)) });
  await world.register();
  assert.match(world.sent('MESSAGE')[0].text, /Content-Length: 2\r\n/);
  for (const tpdu of [HI, REMOVED, '4404812143000052105121000000080500032a020242']) {
    await world.finish(world.lab.sendSms(IMSI, { tpdu: hex(tpdu) }));
  }
  assert.deepEqual(
    received.map(({ text }) => text),
    ['Hi!'],
  );
});

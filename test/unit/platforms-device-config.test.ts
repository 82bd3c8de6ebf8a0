// The daemon's configuration file.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { configOf } from '../../platforms/linux/config.js';
import { loadDevice } from '../../platforms/linux/device.js';
import { readSettingsFile } from '../../src/client/settings-file.js';
import { PIN } from '../support/cards.js';
import { codeBlocks } from '../support/control.js';
import { IMSI, ROOT, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

const START = 'version: 1\nsim: sim.json\n';

function configFile(t, text, others = {}) {
  const folder = temporaryFolder(t);
  const files = {
    'config.yaml': text,
    'sim.json': JSON.stringify(SUBSCRIBER),
    pin: `${PIN}\r\n`,
    empty: '',
    latin: Buffer.from('é', 'latin1'),
    ...others,
  };
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  return join(folder, 'config.yaml');
}

const read = (path) => readSettingsFile(path, (data) => configOf(data, path));

test('the shipped file and the documented one are valid', async (t) => {
  const documented = configFile(t, codeBlocks('daemon.md', 'yaml')[0]);
  for (const path of [join(ROOT, 'platforms/linux/system/config.yaml'), documented]) {
    const { client, sms, calls, socket } = await loadDevice(path);
    assert(sms && calls);
    assert.equal(socket, '/run/ims-ue/control.sock');
    await client.close();
  }
});

test('paths start from its folder, and secrets come from their files', async (t) => {
  const text = `version: 1
sim: { source: sim.json, pinFile: pin }
account: { passwordFile: password }
socket: run/control
stateDirectory: state
sms: false`;
  const path = configFile(t, text, { password: ' two words \n' });
  const { sim, client, socket, sms, calls } = await read(path);
  const beside = (name) => join(path, '..', name);
  assert.deepEqual(sim, { source: beside('sim.json'), pin: PIN, stateDirectory: beside('state') });
  assert.deepEqual(
    [client.account, socket, sms, calls],
    [{ password: ' two words ' }, beside('run/control'), undefined, {}],
  );
});

test('it overrides a profile key by key', async (t) => {
  const profile = 'transport: tcp\nexpires: 60\nipsec: { alg: hmac-md5-96, ealg: aes-cbc }\ntls: { port: 5062 }';
  const text = `${START}profile: operator.yaml\nexpires: 90\nipsec: { alg: hmac-sha-1-96 }`;
  const { client } = await read(configFile(t, text, { 'operator.yaml': profile }));
  const { transport, expires, ipsec, tls } = client;
  assert.deepEqual(
    [transport, expires, ipsec, tls],
    ['tcp', 90, { alg: 'hmac-sha-1-96', ealg: 'aes-cbc' }, { port: 5062 }],
  );
});

test('digits without quotes keep their zeros and their plus', async (t) => {
  const text = `version: 1
sim: { source: pcsc, imsi: ${IMSI} }
imei: 010000000000008
sms: { smsc: +15550100 }
accessNetwork: { type: 3GPP-NR-TDD, cell: { mcc: 001, mnc: 01, tac: 1, id: 2 } }`;
  const { sim, client, sms } = await read(configFile(t, text));
  assert.deepEqual([sim.imsi, client.imei, sms.smsc], [IMSI, '010000000000008', '+15550100']);
  assert.deepEqual(client.accessNetwork.cell, { mcc: '001', mnc: '01', tac: 1, id: 2 });
});

test('as Windows saves it, it says the same', async (t) => {
  const bytes = Buffer.from(`\ufeff${START}interface: wwan0\n`.replaceAll('\n', '\r\n'), 'utf16le');
  assert.equal((await read(configFile(t, bytes))).client.interface, 'wwan0');
});

const withSim = (sim) => `version: 1\nsim: ${sim}`;
for (const [text, pattern] of [
  ['', /with "version: 1"/],
  ['sim: pcsc', /with "version: 1"/],
  ['version: 2\nnewKey: 1', /needs a newer ims-ue/],
  ['version: 1', /Give a SIM/],
  [Buffer.from(`# é\n${START}userAgent: Café`, 'latin1'), /line 4 is not in UTF-8/],
  [`${START}account: { passwordFile: latin }`, /passwordFile names is not in UTF-8/],
  [`${START}interfce: wwan0`, /Did you mean interface\?/],
  [`${START}sim: pcsc`, /duplicate key in line 3/],
  [`${START}ipsec:\n\tealg: aes-cbc`, /in line 4/],
  [`${START}pcscf:\n# - 192.0.2.1`, /pcscf has no value/],
  [`${START}ipsec: { ealg: }`, /ipsec.ealg has no value/],
  [`${START}ipsec: xfrm`, /ipsec must be an object/],
  [`${START}ipsec: &a { alg: [*a] }`, /contains itself/],
  [`${START}transport: sctp`, /transport must be one of/],
  [`${START}sms: yes`, /sms must be true, false or its options/],
  [`${START}sms: { smsc: home }`, /not a telephone number/],
  [`${START}calls: { format: encoded }`, /calls has no option "format"/],
  [`${START}calls: { sampleRate: 44100 }`, /sampleRate must be one of/],
  [`${START}socket: 5`, /socket must be text/],
  [`${START}socket: /${'x'.repeat(107)}`, /over 107 bytes/],
  [`${START}profile: none.yaml`, /none.yaml: cannot read it/],
  [`${START}tls: { caFile: pin }`, /PEM/],
  [`${START}account: { password: ${PIN} }`, /Name that as account.passwordFile/],
  [withSim('none.json'), /none.json/],
  [withSim('{ imsi: 1 }'), /sim.source is missing/],
  [withSim(JSON.stringify(SUBSCRIBER)), /not hold its keys/],
  [withSim(`'${JSON.stringify(SUBSCRIBER)}'`), /not hold its keys/],
  [withSim(`{ source: pcsc, pin: ${PIN} }`), /Name that as sim.pinFile/],
  [withSim(`{ source: pcsc, pinFile: "${PIN}" }`), /cannot read the file that sim.pinFile names \(ENOENT\)/],
  [withSim('{ source: pcsc, pinFile: empty }'), /is empty/],
  [withSim('{ source: pcsc, pinFile: sim.json }'), /4 to 8 digits/],
]) {
  test(`refused, naming the file and no secret: ${pattern.source}`, async (t) => {
    const path = configFile(t, text);
    await assert.rejects(loadDevice(path), ({ name, message }) => {
      assert.equal(name, 'ImsError');
      assert.match(message, pattern);
      return message.startsWith(`${path}: `) && !message.includes(PIN) && !message.includes(SUBSCRIBER.k);
    });
  });
}

test('an unquoted null is the cipher of that name', async (t) => {
  for (const [value, ealg] of [
    ['null', 'null'],
    ['[aes-cbc, null]', ['aes-cbc', 'null']],
  ]) {
    assert.deepEqual((await read(configFile(t, `${START}ipsec: { ealg: ${value} }`))).client.ipsec, { ealg });
  }
});

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { VirtualCard, VirtualModem, VirtualReader } from 'ims-ue/lab';
import { SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, CLI, createHosts, IPV4, until } from '../support/hosts.js';
import { slots, startPcscd } from '../support/pcscd.js';
import { cli, doctorAgainst, labCommand, resultsOf, SA_MISTAKES } from '../support/rig.js';

test('doctor', async (t) => {
  const hosts = await createHosts(t);
  await labCommand(hosts, hosts.simFile);
  const usual = ['--sim', hosts.simFile, '--pcscf', IPV4.pcscf];
  const doctor = (...flags) => cli(hosts, 'doctor', '--json', ...flags).done;
  const under = (command, setting) =>
    hosts.start(command, [setting, process.execPath, CLI, 'doctor', '--json', ...usual]).done;
  const through = async (options) => {
    const modem = await VirtualModem.start(options);
    return doctor('--sim', `at:${modem.device}`, '--pcscf', IPV4.pcscf).finally(() => modem.close());
  };
  const wrongKey = join(hosts.folder, 'wrong.json');
  writeFileSync(wrongKey, JSON.stringify({ ...SUBSCRIBER, k: 'ab'.repeat(16) }));

  await t.test('on a kernel without ESP it warns, and registers through a modem', async () => {
    const result = await through({ card: new VirtualCard(SUBSCRIBER) });
    const notOk = Object.values(resultsOf(result)).filter(({ status }) => status !== 'ok');
    assert.deepEqual(
      notOk.map(({ name, status }) => `${name} ${status}`),
      ['kernel ESP warning', 'algorithms skipped'],
    );
    assert.deepEqual(Object.keys(resultsOf(result)).slice(-5), ['modem', 'SIM', 'route', 'P-CSCF', 'registration']);
    assert.equal(result.status, 0);
    assertNothingLeft();
  });

  for (const [name, code, run] of [
    ['capabilities', 'ipsec-permission', () => under('setpriv', '--bounding-set=-net_admin')],
    ['kernel ESP', 'esp-unavailable', () => doctor(...usual, '--ipsec', 'xfrm')],
    ['state folder', 'state-file', () => under('env', `XDG_STATE_HOME=${hosts.simFile}`)],
    ['modem', 'reader-absent', () => doctor('--sim', `at:${hosts.folder}/ttyUSB2`)],
    ['SIM', 'sim-absent', () => through({})],
    ['SIM', 'pin-required', () => through({ card: new VirtualCard(SUBSCRIBER, { pin: '1234' }) })],
    ['route', 'no-route', () => doctor('--sim', hosts.simFile, '--pcscf', '198.51.100.1')],
    ['P-CSCF', 'pcscf-unreachable', () => doctor('--sim', hosts.simFile, '--pcscf', `${IPV4.pcscf}:5999`)],
    ['registration', 'mac-failure', () => doctor('--sim', wrongKey, '--pcscf', IPV4.pcscf)],
  ]) {
    await t.test(`${code} is laid at the door of the ${name}, with a fix`, async () => {
      const result = await run();
      const first = Object.values(resultsOf(result)).find(({ status }) => status === 'failed');
      assert.deepEqual([result.status, first?.name, first?.code], [1, name, code], result.stdout + result.stderr);
      assert(first.fix);
    });
  }

  await t.test('it tells a missing pcscd from an empty reader, and from a card that works', async () => {
    const outcomes = async () => {
      const { reader, SIM } = resultsOf(await doctor('--sim', 'pcsc', '--pcscf', IPV4.pcscf));
      return [reader, SIM].map(({ code, status }) => code ?? status);
    };
    assert.deepEqual(await outcomes(), ['pcsc-unavailable', 'skipped']);
    await startPcscd(hosts);
    assert.deepEqual(await outcomes(), ['ok', 'sim-absent']);
    const reader = new VirtualReader();
    hosts.onCleanup(() => reader.remove());
    await reader.insert(new VirtualCard(SUBSCRIBER));
    await until(() => slots()[0]);
    assert.deepEqual(await outcomes(), ['ok', 'ok']);
  });

  for (const [what, mistake, code] of SA_MISTAKES) {
    await t.test(`user-space counters show a P-CSCF that ${what}`, async () => {
      const result = await doctorAgainst(hosts, mistake);
      assert.equal(resultsOf(result)['ESP counters']?.code, code, result.stdout);
    });
  }
});

// `ims-ue check`, with junitparser as the judge of its XML.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { VirtualCard, VirtualModem } from 'ims-ue/lab';
import { SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, run, startLab } from '../support/hosts.js';
import { cli } from '../support/rig.js';

const READ_JUNIT = `
import json, sys, junitparser
[suite] = junitparser.JUnitXml.fromfile(sys.argv[1])
assert suite.failures == sum(not case.is_passed and not case.is_skipped for case in suite)
print(json.dumps([[case.name, *[[type(r).__name__, r.type, r.message] for r in case.result]] for case in suite]))`;
const SMS = ['--sms-to', '+15550000042', '--smsc', '+15555550100'];
/** Protected SIP is in ESP, so any other UDP is media. */
const DROP_MEDIA = 'udp sport != 5060 drop';
const ECHO = '+15555550101';

test('check', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const file = join(hosts.folder, 'results.xml');
  const check = async (...args) => {
    const command = await cli(hosts, 'check', '--sim', hosts.simFile, '--pcscf', IPV4.pcscf, '--junit', file, ...args)
      .done;
    const cases = JSON.parse(run('/usr/bin/python3', '-c', READ_JUNIT, file));
    const outcomes = cases.map(([name, [kind, type] = ['ok']]) => `${name} ${type ?? kind}`);
    return { ...command, cases, outcomes };
  };

  await t.test('every case passes with a card in a modem, and the network is sent a true AUTS', async () => {
    const modem = await VirtualModem.start({ card: new VirtualCard(SUBSCRIBER) });
    const result = await check('--sim', `at:${modem.device}`, ...SMS, '--call-to', ECHO).finally(() => modem.close());
    const names = ['register', 'refresh', 'resynchronise', 'sms', 'call', 'deregister'];
    assert.deepEqual([result.status, result.outcomes], [0, names.map((name) => `${name} ok`)], result.stdout);
    assert.match(result.stdout, /came back/);
    assert.equal((await lab.messages()).filter(({ head }) => head.includes('auts=')).length, 1);
    assert.deepEqual(await lab.bindings(), []);
    assertNothingLeft();
  });

  await t.test("a refusal fails its case with the network's words as text, and the rest are skipped", async () => {
    const words = "<b>barred</b> & ]]> 'so'";
    await lab.inject({ action: { status: 403, headers: { Warning: `399 lab "${words}"` } } });
    const { status, outcomes, cases } = await check('register', 'refresh');
    assert.deepEqual([status, outcomes], [1, ['register forbidden', 'refresh Skipped']]);
    assert(cases[0][1][2].includes(words));
  });

  await t.test('a case that fails or overruns does not stop the next', async () => {
    await lab.inject({ method: 'INVITE', action: { status: 486 } });
    await lab.inject({ method: 'MESSAGE', action: { status: 202 } });
    const { status, outcomes } = await check('sms', 'call', 'deregister', ...SMS, '--call-to', ECHO, '--timeout', '4');
    assert.equal(status, 1);
    assert.match(outcomes.join(), /^sms unmet,call (?!ok|Skipped)[\w-]+,deregister ok$/);
  });

  await t.test('an emergency number is refused before anything is sent', async () => {
    const before = (await lab.messages()).length;
    for (const number of ['112', 'tel:911', 'urn:service:sos']) {
      const { status, stderr } = await check('call', '--call-to', number);
      assert.deepEqual([status, /emergency number/.test(stderr)], [2, true]);
    }
    assert.equal((await lab.messages()).length, before);
  });

  await t.test('a call whose audio does not get through fails', async () => {
    hosts.core.run('nft', `table ip lossy { chain out { type filter hook output priority 0; ${DROP_MEDIA}; }; }`);
    const { outcomes, stdout } = await check('call', '--call-to', ECHO).finally(() =>
      hosts.core.run('nft', 'flush ruleset'),
    );
    assert.deepEqual(outcomes, ['call unmet']);
    assert.match(stdout, /no sound was heard: 0 RTP packets/);
  });

  await t.test('without numbers, nothing is sent or dialled', async () => {
    const { status, outcomes } = await check();
    assert.deepEqual([status, outcomes.filter((one) => !one.endsWith('ok'))], [0, ['sms Skipped', 'call Skipped']]);
  });

  await t.test('a SIM that cannot be opened replaces the earlier results with a failure', async () => {
    const { status, outcomes } = await check('--sim', join(hosts.folder, 'none.json'));
    assert.deepEqual([status, outcomes], [1, ['run credentials-invalid']]);
  });
});

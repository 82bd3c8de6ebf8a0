// `ims-ue load` against `ims-ue lab`.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ACCOUNT } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, until } from '../support/hosts.js';
import { cli, eventsNamed, labCommand, subscribers, writeCsv } from '../support/rig.js';

test('load and lab', async (t) => {
  const hosts = await createHosts(t);
  const path = (name) => join(hosts.folder, name);
  const all = subscribers(42);
  const known = writeCsv(path('known.csv'), all.slice(0, 40));
  writeFileSync(path('secret'), `${ACCOUNT.password}\n`);
  const account = ['--impu', ACCOUNT.impu, '--password-file', path('secret')];
  const lab = await labCommand(hosts, known, ...account, '--expires', '900');
  const load = (file, ...flags) => cli(hosts, 'load', file, '--pcscf', IPV4.pcscf, ...flags);

  await t.test('each subscriber registers from ports of its own, never faster than the rate', async () => {
    const run = await load(known, '--rate', '40', '--json').done;
    const [summary] = eventsNamed(run, 'summary');
    assert.deepEqual([run.status, summary.registered, summary.deregistered], [0, 40, 40], run.stdout);
    assert(summary.rate <= 44);
    const latencies = eventsNamed(run, 'registered')
      .map(({ latency }) => latency)
      .sort((a, b) => a - b);
    const [min, p50, p90, p95, max] = [0, 19, 35, 37, 39].map((rank) => latencies[rank]);
    assert.deepEqual(summary.latency, { min, p50, p90, p95, p99: max, max });
    await until(() => eventsNamed(lab, 'deregistered').length === 40);
    const seen = eventsNamed(lab, 'registered');
    for (const field of ['identity', 'remote']) assert.equal(new Set(seen.map((one) => one[field])).size, 40);
    assert(seen.every(({ expires }) => expires === 900));
    assertNothingLeft();
  });

  await t.test('failures are counted by cause, on the bar, in the summary and in the report', async () => {
    const mixed = writeCsv(path('mixed.csv'), [all[0], { ...all[1], k: all[2].k }, ...all.slice(40)]);
    const { status, stdout, stderr } = await load(mixed, '--report', path('load.html')).done;
    assert.equal(status, 1);
    assert.match(stderr, /Registering .* 4\/4, 3 failed/);
    for (const text of [stdout, readFileSync(path('load.html'), 'utf8')]) {
      assert.match(text, /1 of 4.*p50 \d/s);
      assert.match(text, new RegExp(`mac-failure.*${all[1].imsi}`));
      assert.match(text, /forbidden.*2 subscribers, first/);
    }
    await until(() => eventsNamed(lab, 'refused').length === 3);
  });

  await t.test('interrupted, it starts no more and de-registers those that it has', async () => {
    const run = load(known, '--rate', '0.001', '--json');
    await until(() => eventsNamed(run, 'registered').length > 0);
    run.child.kill();
    const [{ started, deregistered }] = eventsNamed(await run.done, 'summary');
    assert.deepEqual([run.status, started, deregistered], [1, 1, 1]);
  });

  await t.test("the lab refuses an address that is not its host's", async () => {
    const { status, stderr } = await cli(hosts, 'lab', known, '--address', IPV4.pcscf).done;
    assert.deepEqual([status, stderr.includes(`does not have ${IPV4.pcscf}`)], [2, true]);
  });

  await t.test('the lab serves an account by digest too, and ends cleanly on SIGTERM', async () => {
    assert.equal((await cli(hosts, 'register', ...account, '--pcscf', IPV4.pcscf, '--once').done).status, 0);
    lab.child.kill();
    assert.equal((await lab.done).status, 0);
    assert.equal(eventsNamed(lab, 'deregistered').at(-1).identity, ACCOUNT.impu);
    for (const { k, opc } of all) assert(![k, opc].some((key) => (lab.stdout + lab.stderr).includes(key)));
  });
});

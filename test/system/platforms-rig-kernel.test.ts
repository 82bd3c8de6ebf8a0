// The rig's commands on the kernel's ESP. A guest kernel starts processes slowly, so the lab is in this one.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { Lab } from '../../src/lab/index.js';
import { createHosts, IPV4, until, xfrmTables } from '../support/hosts.js';
import { cli, doctorAgainst, eventsNamed, resultsOf, SA_MISTAKES, subscribers, writeCsv } from '../support/rig.js';

test("on the kernel's ESP", async (t) => {
  const hosts = await createHosts(t);
  const tables = () => xfrmTables(hosts.core.ip);

  await t.test("after a silence, doctor tells wrong keys from the kernel's counters", async () => {
    const [[, mistake, code]] = SA_MISTAKES;
    // The first REGISTER must be answered within the same time.
    const doctor = await doctorAgainst(hosts, mistake, { t1: 120 });
    const results = resultsOf(doctor);
    assert.deepEqual([results['kernel ESP'].status, results.algorithms.status], ['ok', 'ok']);
    assert.deepEqual([doctor.status, results.registration.code], [1, 'protected-timeout']);
    assert.equal(results['ESP counters'].code, code, doctor.stdout);
  });

  await t.test('load gives each subscriber four SAs of its own, and leaves none when interrupted', async () => {
    const lab = await Lab.start({ address: IPV4.ue, subscribers: subscribers(3) });
    hosts.onCleanup(() => lab.close());
    const file = writeCsv(join(hosts.folder, 'cards.csv'), subscribers(3));
    const load = cli(hosts.core, 'load', file, '--pcscf', IPV4.ue, '--ipsec', 'xfrm', '--hold', '600', '--json');
    await until(() => load.stdout.includes('"holding"'));
    assert.deepEqual(tables(), { states: 12, policies: 12 });
    load.child.kill('SIGINT');
    assert.equal((await load.done).status, 0, load.stdout);
    assert.equal(eventsNamed(load, 'summary')[0].deregistered, 3);
    assert.deepEqual([tables(), lab.bindings], [{ states: 0, policies: 0 }, []]);
  });
});

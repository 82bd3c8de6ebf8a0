// The rig's commands on the kernel's ESP.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertNothingLeft, createHosts, IPV4, until, xfrmTables } from '../support/hosts.js';
import {
  cli,
  doctorAgainst,
  eventsNamed,
  labCommand,
  resultsOf,
  SA_MISTAKES,
  subscribers,
  writeCsv,
} from '../support/rig.js';

test("after a silence, doctor tells wrong keys from the kernel's counters", async (t) => {
  const hosts = await createHosts(t);
  const [[, mistake, code]] = SA_MISTAKES;
  // A guest kernel is slow, and the first REGISTER must be answered within the same time.
  const doctor = await doctorAgainst(hosts, mistake, { t1: 120 });
  const results = resultsOf(doctor);
  assert.deepEqual([results['kernel ESP'].status, results.algorithms.status], ['ok', 'ok']);
  assert.deepEqual([doctor.status, results.registration.code], [1, 'protected-timeout']);
  assert.equal(results['ESP counters'].code, code, doctor.stdout);
  assert.equal(hosts.core.ip('xfrm state'), '');
});

test('load gives each subscriber four SAs of its own, and leaves none when interrupted', async (t) => {
  const hosts = await createHosts(t);
  const file = writeCsv(join(hosts.folder, 'cards.csv'), subscribers(4));
  await labCommand(hosts, file);
  const load = cli(hosts, 'load', file, '--pcscf', IPV4.pcscf, '--ipsec', 'xfrm', '--hold', '600', '--json');
  await until(() => eventsNamed(load, 'holding').length > 0);
  assert.deepEqual(xfrmTables(), { states: 16, policies: 16 });
  load.child.kill('SIGINT');
  assert.equal((await load.done).status, 0, load.stdout);
  assert.equal(eventsNamed(load, 'summary')[0].deregistered, 4);
  assertNothingLeft();
});

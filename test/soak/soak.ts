// npm run soak: a device is authenticated again and again on the kernel's ESP, and nothing may pile up.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ImsClient, openSim } from 'ims-ue';
import { IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, startLab, until, xfrmTables } from '../support/hosts.js';

const ROUNDS = Number(process.argv[2] ?? 10_000);
const STAGES = 10;
/** 60 bytes lost in each round would exceed it. So would optimised code, which is why the script passes --no-opt. */
const MOST_GROWTH = 500_000;

assert(Number.isInteger(ROUNDS / STAGES) && ROUNDS > 0, `The number of rounds must be a multiple of ${STAGES}`);

test(`${ROUNDS} re-authentications`, async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'xfrm' } }, { keepsMessages: false });
  const client = new ImsClient({ sim: await openSim(SUBSCRIBER), pcscf: IPV4.pcscf, ipsec: { backend: 'xfrm' } });
  hosts.onCleanup(() => client.close());
  const counts = { established: 0, removed: 0 };
  const mishaps = [];
  client.on('security', ({ state }) => state in counts && counts[state]++);
  for (const name of ['deregistered', 'notice']) client.on(name, (details) => mishaps.push(details));
  await client.register();

  async function holdings() {
    assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
    const records = () => readdirSync(join(hosts.folder, 'ims-ue/xfrm')).length;
    // The set before the newest stays until the P-CSCF leaves it (TS 33.203 7.4.1a).
    await until(() => counts.removed === counts.established - 2 && records() === 2);
    // The last set's port closes after its record has gone.
    await sleep(1000);
    const tables = xfrmTables();
    globalThis.gc();
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return { bytes: heapUsed + external, descriptors: readdirSync('/proc/self/fd').length, ...tables };
  }

  const samples = [];
  for (let stage = 1; stage <= STAGES; stage++) {
    for (let round = 0; round < ROUNDS / STAGES; round++) await client.refresh();
    samples.push(await holdings());
    console.log(`after ${(stage * ROUNDS) / STAGES}: ${JSON.stringify(samples.at(-1))}`);
  }
  const [first] = samples;
  for (const held of samples) {
    assert.deepEqual([held.descriptors, held.states, held.policies], [first.descriptors, 8, 8]);
    assert(held.bytes - first.bytes < MOST_GROWTH, `the heap has grown by ${held.bytes - first.bytes} bytes`);
  }
  assert.deepEqual(mishaps, []);
  assert.equal(counts.established, ROUNDS + 1);
  await client.close();
  await lab.close();
  assertNothingLeft();
  assert.equal(hosts.core.ip('xfrm state') + hosts.core.ip('xfrm policy'), '');
});

// A client that is not on the main thread of a process of its own.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { IMSI, ROOT } from '../../support/fixtures.js';
import {
  assertNothingLeft,
  createHosts,
  IPV4,
  newClient,
  noteDescriptors,
  startLab,
  until,
  untilNotified,
} from '../../support/hosts.js';

const PROGRAM = join(ROOT, 'test/support/client-worker.js');

export function testWorkers(backend) {
  test(`workers on ${backend}`, async (t) => {
    const hosts = await createHosts(t);
    const { simFile } = hosts;
    const lab = await startLab(hosts);
    const options = { pcscf: IPV4.pcscf, ipsec: { backend } };

    await t.test("a cluster's worker takes the network's connections itself", async () => {
      const task = { simFile, options: { ...options, transport: 'tcp' } };
      cluster.setupPrimary({ exec: PROGRAM, execArgv: [], args: [JSON.stringify(task)] });
      const worker = cluster.fork();
      hosts.onCleanup(() => worker.process.kill());
      let heard;
      worker.on('message', (message) => (heard = message));
      await until(() => heard || worker.isDead());
      assert.equal(heard, 'notified');
      assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
      worker.send('close');
      assert.deepEqual(await once(worker, 'exit'), [0, null]);
      assertNothingLeft();
    });

    for (const hangs of [false, true]) {
      await t.test(`${hangs ? 'a hung' : 'an idle'} thread is terminated: the next client clears up`, async () => {
        const leftOpen = noteDescriptors();
        const worker = new Worker(PROGRAM, { workerData: { simFile, options, hangs }, execArgv: [] });
        await once(worker, 'message');
        await worker.terminate();
        assert.deepEqual(leftOpen(), []);

        const { client, events } = await newClient(hosts, options);
        await client.register();
        await untilNotified(events);
        await client.close();
        assertNothingLeft();
      });
    }
  });
}

// The addon in a worker thread that is terminated at the worst moment.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { closeSync, fstatSync } from 'node:fs';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { addon } from '../../src/base/addon.js';
import { ROOT } from '../support/fixtures.js';
import { ip, noteDescriptors } from '../support/hosts.js';

ip('link set lo up');

const PRELUDE = `
  const { parentPort, workerData: root } = require('node:worker_threads');
  const addon = require(root + '/node_modules/node-gyp-build')(root + '/native');
  const local = { address: '127.0.0.1', port: 0 };
  const hang = (word) => { parentPort.postMessage(word); for (;;); };`;

/** Runs the code until it sends word, and resolves with the word. */
async function terminateDuring(code) {
  const worker = new Worker(PRELUDE + code, { eval: true, workerData: ROOT, execArgv: [] });
  const [word] = await once(worker, 'message');
  await worker.terminate();
  return word;
}

for (const [moment, code] of Object.entries({
  'an xfrm request': `addon.xfrm([{ action: 'get-sa', spi: 1, source: local, destination: local }]); hang();`,
  "a watch's callback": `addon.watch(addon.openSocket('udp', local, {}), 'writable', hang);`,
  'calls that throw': `parentPort.postMessage(0); for (;;) try { addon.openSocket('udp', { address: 'x' }, {}); } catch {}`,
  'a wait with descriptors open': `addon.openTun('test%d'); addon.openRouteMonitor(); addon.openClockMonitor(); hang();`,
})) {
  test(`terminated during ${moment}, a thread leaves the process running and no descriptor open`, async () => {
    const leftOpen = noteDescriptors();
    for (let round = 0; round < 5; round++) await terminateDuring(code);
    assert.deepEqual(leftOpen(), []);
  });
}

test('a descriptor that was handed over is not closed with the thread, nor by the addon', async () => {
  const fd = await terminateDuring(`hang(addon.handOver(addon.openSocket('udp', local, {})));`);
  assert.throws(() => addon().close(fd), { code: 'EBADF' });
  assert(fstatSync(fd).isSocket());
  closeSync(fd);
});

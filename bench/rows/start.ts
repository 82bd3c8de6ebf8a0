import { once } from 'node:events';
import { prepareDevice } from '../support/device.js';
import { inTurns, report } from '../support/figure.js';
import { start } from '../support/processes.js';

const startDevice = await prepareDevice();
let backend = '';
const { ours, bare } = await inTurns(41, {
  async ours() {
    const before = performance.now();
    const device = await startDevice();
    const taken = performance.now() - before;
    backend = device.backend;
    await device.stop();
    return taken;
  },
  async bare() {
    const before = performance.now();
    await once(start(process.execPath, ['-e', '0']), 'exit');
    return performance.now() - before;
  },
});
const detail = `${ours.toFixed(1)} ms on ${backend}; node -e 0 ${bare.toFixed(1)} ms`;
report({ name: 'start', value: ours / bare, target: 2, detail });

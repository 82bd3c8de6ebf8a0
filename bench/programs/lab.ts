// The far end of support/core.ts.
import { once } from 'node:events';
import { Lab, type LabOptions } from '../../src/lab/index.js';
import { ip } from '../support/processes.js';

process.send?.('started');
const [options] = (await once(process, 'message')) as [LabOptions];
for (const words of ['link set lo up', `address add ${options.address}/24 dev core0`, 'link set core0 up']) ip(words);
await Lab.start(options);
process.send?.('serving');

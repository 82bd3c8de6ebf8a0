import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareDevice, startBareNode } from '../support/device.js';
import { report } from '../support/figure.js';

const SETTLING_TIME = 5000;

function residentMegabytes({ pid }: ChildProcess): number {
  return (Number(/^Rss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))?.[1]) * 1024) / 1e6;
}

const device = await (await prepareDevice())();
const bareNode = await startBareNode();
await sleep(SETTLING_TIME);
const [ours, bare] = [residentMegabytes(device.child), residentMegabytes(bareNode)];
await device.stop();
const detail = `${ours.toFixed(1)} MB on ${device.backend}; bare Node ${bare.toFixed(1)} MB`;
report({ name: 'memory', value: ours - bare, target: 15, detail });

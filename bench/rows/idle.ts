import type { ChildProcess } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareDevice, startBareNode } from '../support/device.js';
import { report } from '../support/figure.js';

/** Until the first NOTIFY's transaction has ended (timer J), and V8 has tidied up after the start. */
const SETTLING_TIME = 40_000;
const MINUTE = 60_000;

/** Of all its threads. Each time that one wakes, it goes back to sleep with a voluntary switch. */
function wakeUps({ pid }: ChildProcess): number {
  return readdirSync(`/proc/${pid}/task`)
    .map((thread) => readFileSync(`/proc/${pid}/task/${thread}/status`, 'utf8'))
    .reduce((sum, status) => sum + Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(status)?.[1]), 0);
}

async function inAMinute(child: ChildProcess): Promise<number> {
  await sleep(SETTLING_TIME);
  const before = wakeUps(child);
  await sleep(MINUTE);
  return wakeUps(child) - before;
}

const device = await (await prepareDevice())();
const [ours, bare] = await Promise.all([inAMinute(device.child), inAMinute(await startBareNode())]);
await device.stop();
const detail = `${ours} wake-ups on ${device.backend}; bare Node ${bare}`;
// One is added to each, since both may be 0.
report({ name: 'idle', value: (ours + 1) / (bare + 1), target: 1, detail });

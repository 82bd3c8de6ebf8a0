// The two processes that the start, memory and idle rows compare.
import assert from 'node:assert/strict';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PCSCF, startCore } from './core.js';
import { nextOutput, ROOT, start, temporaryFolder } from './processes.js';
import { subscriber } from './subscribers.js';

const WAIT_ON_A_SOCKET = `require('node:dgram').createSocket('udp4').bind(() => process.stdout.write('bound'))`;

export interface Device {
  child: ChildProcess;
  backend: string;
  /** Checks that it is still registered. */
  stop(): Promise<void>;
}

/** Starts the core. Returns how to start a device, which resolves once that is registered. */
export async function prepareDevice(): Promise<() => Promise<Device>> {
  await startCore(1);
  const folder = temporaryFolder();
  const credentials = join(folder, 'sim.json');
  writeFileSync(credentials, JSON.stringify(subscriber()));
  return async () => {
    const child = start(process.execPath, [join(ROOT, 'bench/programs/device.mjs'), credentials, PCSCF, folder]);
    const stop = async (): Promise<void> => {
      child.stdin?.end();
      assert.deepEqual(await once(child, 'exit'), [0, null]);
    };
    return { child, stop, backend: await nextOutput(child) };
  };
}

export async function startBareNode(): Promise<ChildProcess> {
  const child = start(process.execPath, ['-e', WAIT_ON_A_SOCKET]);
  await nextOutput(child);
  return child;
}

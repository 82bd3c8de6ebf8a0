// The lab in a network namespace of its own, joined to this one by a veth pair.
import type { LabOptions } from '../../src/lab/index.js';
import { ip, nextMessage, programPath, start, temporaryFolder } from './processes.js';
import { subscriber } from './subscribers.js';

export const PCSCF = '192.0.2.1';
export const UE = '192.0.2.2';

export async function startCore(subscribers: number, options: Partial<LabOptions> = {}): Promise<void> {
  const lab = start('unshare', ['--net', process.execPath, programPath('programs/lab')], { ipc: true });
  await nextMessage(lab);
  ip(`link add ue0 type veth peer name core0 netns ${lab.pid}`);
  for (const words of ['link set lo up', `address add ${UE}/24 dev ue0`, 'link set ue0 up']) ip(words);
  lab.send({
    address: PCSCF,
    subscribers: Array.from({ length: subscribers }, (_, index) => subscriber(index)),
    stateDirectory: temporaryFolder(),
    ...options,
  });
  await nextMessage(lab);
  while (!ip('link show ue0').includes('state UP'));
}

export function kernelSaCount(): number {
  return Number(/\d+/.exec(ip('xfrm state count'))?.[0]);
}

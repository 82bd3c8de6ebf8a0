import assert from 'node:assert/strict';
import { PortQuarantine } from '../../platforms/cli/load/port-quarantine.js';
import { HOST, hostOf } from '../../src/client/host.js';
import { ImsClient, openSim } from '../../src/index.js';
import { kernelSaCount, PCSCF, startCore } from '../support/core.js';
import { cpuMicroseconds, report } from '../support/figure.js';
import { temporaryFolder } from '../support/processes.js';
import { subscriber } from '../support/subscribers.js';

const [FEW, MANY] = [200, 2000];
const AT_ONCE = 4;

const stateDirectory = temporaryFolder();
const quarantine = new PortQuarantine();
const clients: ImsClient[] = [];

async function forEach(some: ImsClient[], work: (client: ImsClient) => Promise<unknown>): Promise<void> {
  const queue = some.values();
  const worker = async (): Promise<void> => {
    for (const client of queue) await work(client);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

async function growTo(count: number): Promise<void> {
  const first = clients.length;
  while (clients.length < count) {
    const sim = await openSim(subscriber(clients.length), { stateDirectory });
    const host = hostOf({});
    const options = { sim, pcscf: PCSCF, stateDirectory, ipsec: { backend: 'xfrm' } } as const;
    clients.push(
      new ImsClient({ ...options, ...{ [HOST]: { ...host, openBackend: quarantine.guard(host.openBackend) } } }),
    );
  }
  await forEach(clients.slice(first), (client) => client.register());
}

/** The CPU of a client's whole life, taken from the same clients however many others there are. */
async function costs(): Promise<{ milliseconds: number; residentBytes: number }> {
  const before = cpuMicroseconds();
  await forEach(clients.slice(0, FEW), async (client) => {
    await client.deregister();
    await client.register();
    await client.refresh();
  });
  const milliseconds = (cpuMicroseconds() - before) / 1000 / FEW;
  assert(clients.every(({ state }) => state === 'registered'));
  assert.equal(kernelSaCount(), 4 * clients.length);
  globalThis.gc?.();
  return { milliseconds, residentBytes: process.memoryUsage.rss() };
}

await startCore(MANY);
await growTo(FEW);
// Until the compiler has done its work, which would otherwise count against the smaller size.
for (let round = 0; round < 3; round++) await costs();
const few = await costs();
await growTo(MANY);
const many = await costs();
const kilobytes = (many.residentBytes - few.residentBytes) / 1000 / (MANY - FEW);
const [atMany, atFew] = [many, few].map(({ milliseconds }) => milliseconds.toFixed(1));
report(
  {
    name: 'scale',
    value: many.milliseconds / few.milliseconds,
    target: 1.2,
    detail: `${atMany} ms of CPU at ${MANY} clients; ${atFew} ms at ${FEW} (kernel: ${process.env.TEST_KERNEL})`,
  },
  { name: 'scale-memory', value: kilobytes, target: 50, detail: 'resident KB for each further client' },
);

import assert from 'node:assert/strict';
import { HOST } from '../../src/client/host.js';
import { ImsClient } from '../../src/index.js';
import { checkCredentials } from '../../src/sim/credentials.js';
import { SoftwareSim } from '../../src/sim/software-sim.js';
import { memorySqnStore } from '../../src/sim/sqn.js';
import { cpuMicroseconds, inTurns, report } from '../support/figure.js';
import { oneSocketHost } from '../support/one-socket-host.js';
import { ip, nextMessage, programPath, start } from '../support/processes.js';
import { prepareSipp } from '../support/sipp.js';
import { subscriber } from '../support/subscribers.js';

const AT_ONCE = 50;
const COUNT = 5000;

ip('link set lo up');
const registrar = start(process.execPath, [programPath('programs/registrar')], { ipc: true });
const port = await nextMessage<number>(registrar);

function acceptedSoFar(): Promise<number> {
  registrar.send('count');
  return nextMessage<number>(registrar);
}

/** Microseconds for each, once the registrar has confirmed that it checked them all. */
async function perRegistration(run: () => number | Promise<number>): Promise<number> {
  const before = await acceptedSoFar();
  const cpu = await run();
  assert.equal((await acceptedSoFar()) - before, COUNT);
  return cpu / COUNT;
}

const host = await oneSocketHost({ address: '127.0.0.1', port });
const clients = Array.from({ length: AT_ONCE }, () => {
  // SIPp keeps no sequence numbers on disk either.
  const sim = new SoftwareSim(checkCredentials(subscriber(), 'The subscriber'), memorySqnStore());
  const options = { sim, pcscf: `127.0.0.1:${port}`, imei: '35000000000001', ipsec: { ealg: 'aes-cbc' } } as const;
  return new ImsClient({ ...options, ...{ [HOST]: host } });
});
await Promise.all(clients.map((client) => client.register()));

async function runClients(): Promise<number> {
  const before = cpuMicroseconds();
  const repeat = async (client: ImsClient): Promise<void> => {
    for (let done = 0; done < COUNT / AT_ONCE; done++) await client.refresh();
  };
  await Promise.all(clients.map(repeat));
  return cpuMicroseconds() - before;
}

const runSipp = prepareSipp(port, AT_ONCE);
const sippStart = runSipp(1);
const { ours, sipp } = await inTurns(7, {
  ours: () => perRegistration(runClients),
  sipp: () => perRegistration(() => runSipp(COUNT) - sippStart),
});
report({
  name: 'register',
  value: ours / sipp,
  target: 3,
  detail: `${ours.toFixed(0)} µs; SIPp ${sipp.toFixed(0)} µs`,
});

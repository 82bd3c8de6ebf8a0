import assert from 'node:assert/strict';
import { ROOT } from './fixtures.js';
import { IPV4 } from './hosts.js';

const LOADERS = { module: "await import('ims-ue')", commonjs: "require('ims-ue')" };

/** Runs a program that registers and closes, and checks that nothing then keeps it alive. */
export async function assertExitsByItself(hosts, type, backend) {
  const program = `(async () => {
    const { ImsClient, openSim } = ${LOADERS[type]};
    const options = { pcscf: '${IPV4.pcscf}', transport: 'tcp', ipsec: { backend: '${backend}' } };
    const client = new ImsClient({ sim: await openSim(process.argv[1]), ...options });
    await client.register();
    await client.close();
    setImmediate(() => setImmediate(() => console.log(JSON.stringify(process.getActiveResourcesInfo()))));
  })()`;
  const args = [`--input-type=${type}`, '-e', program, hosts.simFile];
  const { status, stderr, events } = await hosts.start(process.execPath, args, { cwd: ROOT }).done;
  assert.equal(status, 0, stderr);
  assert.deepEqual(
    events()[0].filter((resource) => resource !== 'PipeWrap'),
    [],
  );
}

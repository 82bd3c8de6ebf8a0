// What the system tests ask alike of a card in a reader and of one in a modem.
import assert from 'node:assert/strict';
import { simAdapterContract } from 'ims-ue/lab';
import { ISIM_SUBSCRIBER } from './cards.js';
import { CLI, IPV4, until } from './hosts.js';

export function cli(hosts, args, env = {}) {
  return hosts.start(process.execPath, [CLI, ...args], { env: { ...process.env, ...env } });
}

export async function checkContract(t, subject) {
  for (const { name, run } of simAdapterContract({ credentials: ISIM_SUBSCRIBER, ...subject })) await t.test(name, run);
}

/** Registers from the command line, pulls the card, puts it back, and stops. */
export async function checkRegistrationAndRemoval(hosts, lab, simFlags, setPresent, env) {
  const device = cli(hosts, ['register', ...simFlags, '--pcscf', IPV4.pcscf, '--json', '--trace'], env);
  const events = (name) => device.events().filter(({ event }) => event === name);
  const waitFor = (name, count) =>
    until(() => {
      assert.equal(device.status, undefined, device.stderr);
      return events(name).length === count;
    }, `${name} number ${count}`);

  await waitFor('registered', 1);
  assert.deepEqual(events('registered')[0].identities, ISIM_SUBSCRIBER.impus);
  assert.equal(events('security')[0].backend, 'userspace');
  assert.equal((await lab.bindings()).length, 1);

  await setPresent(false);
  await waitFor('deregistered', 1);
  assert.deepEqual([events('deregistered')[0].reason, await lab.bindings()], ['sim-absent', []]);

  await setPresent(true);
  await waitFor('registered', 2);
  assert(events('state').some(({ reason }) => reason === 'sim-inserted'));
  assert.equal((await lab.bindings()).length, 1);

  device.child.kill('SIGINT');
  assert.equal((await device.done).status, 0, device.stderr);
  assert.deepEqual(await lab.bindings(), []);
  return device;
}

// On a kernel that has xfrm but no ESP.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMSI } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, demo, IPV4, ip, newClient, startLab } from '../support/hosts.js';

test('--ipsec xfrm says that the kernel has no ESP, before anything is sent; auto uses user space', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const cli = await hosts.register('--pcscf', IPV4.pcscf, '--ipsec', 'xfrm').done;
  assert.deepEqual([cli.status, cli.events().at(-1).code], [1, 'esp-unavailable']);
  assert.match(cli.stderr, /Next: Use --ipsec auto or userspace/);
  assert.deepEqual(await lab.messages(), []);
  assertNothingLeft();

  const { client, events } = await newClient(hosts);
  await client.register();
  assert.deepEqual([events('notice')[0].code, events('security')[0].backend], ['userspace-esp', 'userspace']);
  assert.equal(await lab.request(IMSI, { method: 'OPTIONS', transport: 'tcp' }), 200);
  await client.close();
  assertNothingLeft();
});

const NO_CAPABILITIES = ['unshare', '--user', '--map-user=1000', '--map-group=1000'];
const NO_TUN = ['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none /dev/net && exec "$@"', 'sh'];

test('where IPsec cannot run, the demo says why and uses AKAv2 in TLS', async () => {
  ip('link set lo up');
  for (const [capabilities, code] of [
    ['-net_raw', 'ipsec-permission'],
    ['-all', 'namespace-unavailable'],
  ]) {
    const { status, stderr, events } = await demo(['setpriv', `--bounding-set=${capabilities}`], '--json');
    assert.equal(status, 0, stderr);
    assert.equal(events()[0].error.code, code);
    assert.equal(events().find(({ event }) => event === 'registered').mechanism, 'aka-tls');
  }
});

for (const [what, wrapper] of Object.entries({ 'without root': NO_CAPABILITIES, 'without /dev/net/tun': NO_TUN })) {
  test(`the demo runs ${what}`, async () => {
    const { status, stderr, events } = await demo(wrapper, '--json');
    assert.equal(status, 0, stderr);
    const named = (name) => events().filter(({ event }) => event === name);
    assert.deepEqual([named('registered')[0].expires, named('deregistered')[0].confirmed], [3600, true]);
    assert.equal(
      named('notice').some(({ code }) => code === 'tcp-unavailable'),
      wrapper === NO_TUN,
    );
  });
}

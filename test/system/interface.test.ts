import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMSI } from '../support/fixtures.js';
import { createHosts, IPV4, IPV6, ip, newClient, startLab } from '../support/hosts.js';

test('a client keeps to its interface, though the routes prefer another', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { mechanisms: ['aka-ipsec', 'aka-tls', 'giba'] });
  ip('link add other0 type veth peer name other1');
  hosts.onCleanup(() => ip('link delete other0'));
  for (const command of ['link set other0 up', 'link set other1 up', 'address add 198.51.100.2/24 dev other0'])
    ip(command);
  for (const { pcscf } of [IPV4, IPV6]) ip(`route add ${pcscf} dev other0`);
  const tls = { ca: await lab.certificate() };

  const unbound = await newClient(hosts, { timers: { t1: 10 } });
  await assert.rejects(unbound.client.register(), { code: 'pcscf-unreachable' });
  await assert.rejects((await newClient(hosts, { interface: 'wwan7' })).client.register(), { code: 'no-route' });

  for (const [family, { pcscf, ue }] of Object.entries({ IPV4, IPV6 })) {
    for (const options of [
      ...['xfrm', 'userspace'].flatMap((backend) =>
        ['udp', 'tcp'].map((transport) => ({ transport, ipsec: { backend } })),
      ),
      { mechanisms: 'aka-tls' },
      { mechanisms: 'giba' },
    ]) {
      await t.test(`${family} ${JSON.stringify(options)}`, async () => {
        const { client } = await newClient(hosts, { interface: 'ue0', pcscf, tls, ...options });
        assert.equal((await client.register()).localAddress, ue);
        assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
        await client.close();
      });
    }
  }
  assert.equal(ip('xfrm state') + ip('xfrm policy'), '');
});

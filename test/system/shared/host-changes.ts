// Addresses, links, MTUs and connections, on a real kernel.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMSI } from '../../support/fixtures.js';
import {
  assertNothingLeft,
  createHosts,
  IPV4,
  IPV6,
  ip,
  newClient,
  run,
  startLab,
  until,
  untilNotified,
} from '../../support/hosts.js';

/** With no memory to reassemble them in, fragments are dropped. */
const NO_FRAGMENTS = 'cd /proc/sys/net/ipv6 && echo 0 >ip6frag_low_thresh && echo 0 >ip6frag_high_thresh';

export function testHostChanges(backend) {
  test(`host changes on ${backend}`, async (t) => {
    const hosts = await createHosts(t);
    const lab = await startLab(hosts);
    const assertReachable = async () => assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
    const registered = async (name, options, check) =>
      t.test(name, async () => {
        const { client, events } = await newClient(hosts, { ipsec: { backend }, ...options });
        await client.register();
        await untilNotified(events);
        await check(client, events);
        await client.close();
        assert.equal(events('deregistered').at(-1).confirmed, true);
        assertNothingLeft();
      });

    await registered('an idle connection is reset: it is made again', { transport: 'tcp' }, async (client, events) => {
      const connection = () => run('ss', '-Hte', 'state', 'established').match(/ino:\d+/g) ?? [];
      const before = connection();
      await lab.resetConnections();
      await until(() => connection().some((inode) => !before.includes(inode)));
      await assertReachable();
      await client.refresh();
      assert.equal(events('registered').length, 1);
    });

    await t.test('closing resets the connections, so that neither end keeps its half', async () => {
      const { client } = await newClient(hosts, { transport: 'tcp', ipsec: { backend }, timers: { t1: 200 } });
      await client.register();
      await lab.inject({ action: 'silence' });
      const protectedSockets = () => hosts.core.run('ss', '-Htn', 'sport = :6100');
      assert.match(protectedSockets(), /ESTAB/);
      await client.close();
      await until(() => protectedSockets() === '');
      assert.doesNotMatch(run('ss', '-Htan'), /:6100/);
    });

    await registered('the address changes: it registers from the new one', {}, async (client, events) => {
      ip(`address delete ${IPV4.ue}/24 dev ue0`);
      ip('address add 192.0.2.3/24 dev ue0');
      await until(() => events('registered').length === 2);
      assert.deepEqual(
        [events('deregistered')[0].reason, client.registration.localAddress],
        ['address-lost', '192.0.2.3'],
      );
      assert(!ip('xfrm state').includes(`${IPV4.ue} `));
      await assertReachable();
    });

    await registered('the link goes and returns', {}, async (client, events) => {
      hosts.core.ip('link set core0 down');
      await until(() => client.state === 'suspended');
      assertNothingLeft();
      hosts.core.ip('link set core0 up');
      hosts.core.ip(`address replace ${IPV6.pcscf}/64 dev core0 nodad`);
      await until(() => events('registered').length === 2);
      await assertReachable();
    });

    await registered('two global addresses: one is used throughout', { pcscf: IPV6.pcscf }, async (client, events) => {
      // The kernel prefers the newest.
      ip('address add 2001:db8::3/64 dev ue0 nodad');
      assert.match(ip(`route get ${IPV6.pcscf}`), /src 2001:db8::3/);
      await lab.reauthenticate(IMSI);
      await client.refresh();
      await assertReachable();
      const written = events('sip').map(({ head, local }) => head + local) + ip('xfrm state') + run('ss', '-Hanutw');
      assert(written.includes(IPV6.ue) && !written.includes('2001:db8::3'));
    });

    ip('link set ue0 mtu 1280');
    hosts.core.ip('link set core0 mtu 1280');
    hosts.core.run('sh', '-c', NO_FRAGMENTS);
    const oneSuite = { pcscf: IPV6.pcscf, ipsec: { backend, ealg: 'aes-cbc' } };
    await registered(
      'IPv6 at MTU 1280 with fragments dropped: TCP from 1080 bytes',
      oneSuite,
      async (client, events) => {
        const sizeOf = ({ head }) => head.length;
        const lastRegister = () => events('sip').findLast(({ summary }) => summary === 'REGISTER');
        client.update({ featureTags: { '+padding': 'x'.repeat(Math.max(1, 1250 - sizeOf(lastRegister()))) } });
        await until(() => events('refreshed').length === 1);
        assert.equal(lastRegister().transport, 'tcp');
        assert.equal(events('sip').find(({ summary }) => summary === 'SUBSCRIBE').transport, 'udp');
      },
    );
  });
}

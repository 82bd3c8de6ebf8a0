// Through a router that masquerades with nftables, with the kernel's ESP at the far end.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ACCOUNT, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import {
  assertNothingLeft,
  capture,
  createHosts,
  IPV4,
  ip,
  newClient,
  PRIVATE_UE,
  startLab,
  until,
  xfrmTables,
} from '../support/hosts.js';
import { decryptCapture } from '../support/wireshark.js';

test('behind a NAT', async (t) => {
  const hosts = await createHosts(t, { nat: true });
  const lab = await startLab(hosts, {
    subscribers: [SUBSCRIBER, ACCOUNT],
    mechanisms: ['aka-ipsec', 'digest'],
    ipsec: { backend: 'xfrm' },
  });
  const forgetMappings = () => hosts.router.run('conntrack', '--flush');
  const assertReachable = async (user, transport) =>
    assert.equal(await lab.request(user, { method: 'OPTIONS', transport }), 200);
  const subscribed = (events, times) =>
    until(
      () =>
        events('sip').filter(({ summary }) => summary === 'SUBSCRIBE').length >= times &&
        events('sip').at(-1).summary === '200 OK',
    );
  const recording = await capture(hosts);
  const sets = [];

  for (const [backend, transport] of [
    ['xfrm', 'udp'],
    ['xfrm', 'tcp'],
    ['userspace', 'udp'],
    ['userspace', 'tcp'],
  ]) {
    await t.test(
      `AKA with IPsec, ${transport} on ${backend}: registers, receives, and authenticates again`,
      async () => {
        const { client, events } = await newClient(hosts, { transport, ipsec: { backend } });
        const { localAddress, publicAddress } = await client.register();
        assert.deepEqual([localAddress, publicAddress], [PRIVATE_UE, IPV4.ue]);
        assert((await lab.bindings())[0].contact.includes(`@${IPV4.ue}:`));
        for (const by of ['udp', 'tcp']) await assertReachable(IMSI, by);
        assert.match(hosts.core.ip('xfrm state'), /mode tunnel.*encap type espinudp sport 4500 dport (?!4500)/s);
        const [, nonce] = /nonce="(.+?)"/.exec(events('sip').find(({ summary }) => summary.startsWith('401')).head);
        sets.push({ ...events('security')[0], family: 'IPv4', nonce });

        await lab.reauthenticate(IMSI);
        await client.refresh();
        await assertReachable(IMSI);
        await client.close();
        assert.equal(events('deregistered')[0].confirmed, true);
      },
    );
  }

  await t.test('tshark finds authentic ESP in UDP, with the public address inside', async () => {
    const packets = decryptCapture(await recording.stop(), sets);
    assertNothingLeft();
    assert.equal(sets.length, 4);
    for (const { pcscf } of sets) {
      const sent = packets.filter(({ spi }) => spi === pcscf.spiS);
      assert(sent.some(({ sip }) => sip.includes('REGISTER')));
      assert.deepEqual(
        [...new Set(sent.map(({ isAuthentic, sources }) => `${isAuthentic} ${sources}`))],
        [`true ${PRIVATE_UE},${IPV4.ue}`],
      );
    }
  });

  for (const backend of ['xfrm', 'userspace']) {
    await t.test(`AKA with IPsec on ${backend} sends keep-alives, and recovers when the NAT forgets`, async () => {
      const { client, events } = await newClient(hosts, { keepAlive: 1, timers: { t1: 150 }, ipsec: { backend } });
      await client.register();
      const watching = await capture(hosts, 'udp port 9 or (udp dst port 4500 and udp[4:2] = 9 and udp[8] = 0xff)');
      await until(() => readFileSync(watching.path).length > 24, 'a keep-alive');
      await watching.stop();
      await until(() =>
        events('sip').some(({ direction, head }) => direction === 'received' && /^CSeq: 1 OPTIONS/m.test(head)),
      );
      forgetMappings();
      await until(() => events('registered').length === 2);
      await subscribed(events, 2);
      await assertReachable(IMSI);
      await client.close();
      assertNothingLeft();
    });
  }

  await t.test('after a SIGKILL the next start removes the tunnel', async () => {
    const cli = hosts.register('--pcscf', IPV4.pcscf, '--ipsec', 'xfrm');
    await until(() => cli.events().some(({ event }) => event === 'registered'));
    cli.child.kill('SIGKILL');
    await cli.done;
    assert.deepEqual(xfrmTables(), { states: 4, policies: 4 });
    assert(!ip('address').includes(`${IPV4.ue}/`));
    const { client } = await newClient(hosts, { ipsec: { backend: 'xfrm' } });
    await client.register();
    await client.close();
    assertNothingLeft();
  });

  for (const transport of ['udp', 'tcp']) {
    await t.test(`digest over ${transport} recovers when the NAT forgets`, async () => {
      const { client, events } = await newClient(hosts, { account: ACCOUNT, sim: undefined, transport, keepAlive: 1 });
      assert.equal((await client.register()).publicAddress, IPV4.ue);
      await assertReachable('alice@example.org');
      forgetMappings();
      await until(() => events('registered').length + events('refreshed').length === 2);
      await assertReachable('alice@example.org');
      await client.close();
    });
  }
});

// Debian's Kamailio as the P-CSCF, with the kernel's ESP at its end and vectors from osmo-auc-gen.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IDENTITIES, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, ip, newClient } from '../support/hosts.js';
import { startKamailio } from '../support/kamailio.js';

const SUITES = ['hmac-sha-1-96', 'hmac-md5-96'].flatMap((alg) =>
  ['aes-cbc', 'des-ede3-cbc', 'null'].map((ealg) => ({ alg, ealg })),
);

let devices = 0;

/** Kamailio keeps the first Security-Client that it saw from an address, so each device has its own. */
function newDevice(hosts, options, credentials = SUBSCRIBER) {
  const localAddress = `192.0.2.${10 + devices++}`;
  ip(`address add ${localAddress}/24 dev ue0`);
  return newClient(hosts, { localAddress, ...options }, credentials);
}

for (const backend of ['xfrm', 'userspace']) {
  for (const transport of ['udp', 'tcp']) {
    test(`Kamailio over ${transport} on ${backend}`, async (t) => {
      const hosts = await createHosts(t);
      const { registrar } = await startKamailio(hosts);

      await t.test('the default offer, from the command line', async () => {
        // With the home domain's long name the protected REGISTER is just over 1300 bytes, and would take TCP.
        const flags = ['--transport', transport, '--ipsec', backend, '--request-uri', 'sip:a.test'];
        const cli = await hosts.register('--pcscf', IPV4.pcscf, ...flags, '--once', '--trace').done;
        const events = (name) => cli.events().filter(({ event }) => event === name);
        assert.equal(cli.status, 0, cli.stderr);
        assert.deepEqual([events('registered')[0].expires, events('registered')[0].identities], [3600, IDENTITIES]);
        assert.deepEqual([events('security')[0].backend, events('deregistered')[0].confirmed], [backend, true]);
        assert.deepEqual([...new Set(events('sip').map((message) => message.transport))], [transport]);
        assert.deepEqual(await registrar.log(), ['authenticated', 'known, de-registered']);
      });

      for (const suite of SUITES) {
        await t.test(`${suite.alg} with ${suite.ealg}`, async () => {
          const { client, events } = await newDevice(hosts, { transport, ipsec: { backend, ...suite } });
          await client.register();
          await client.close();
          const { alg, ealg } = events('security')[0];
          assert.deepEqual([{ alg, ealg }, events('deregistered')[0].confirmed], [suite, true]);
          assert.deepEqual(await registrar.log(), ['authenticated', 'known, de-registered']);
        });
      }

      await t.test('refresh and re-authentication', async () => {
        const { client, events } = await newDevice(hosts, { transport, ipsec: { backend } });
        await client.register();
        await client.refresh();
        for (const _ of [1, 2]) {
          await registrar.set({ challengeAlways: true });
          await client.refresh();
          await registrar.set({ challengeAlways: false });
          await client.refresh();
        }
        await client.close();
        assert.deepEqual(await registrar.log(), [
          ...Array(3).fill(['authenticated', 'known']).flat(),
          'known, de-registered',
        ]);
        assert.deepEqual(
          events('deregistered').map(({ confirmed }) => confirmed),
          [true],
        );
      });
      assertNothingLeft();
    });
  }
}

// TS 24.229 5.1.1.5.3 changes Security-Client along with AUTS. Kamailio keeps the first, so that attempt leads nowhere.
test('osmo-auc-gen recovers the SQN from our AUTS, and its next vector is accepted', async (t) => {
  const hosts = await createHosts(t);
  const { registrar } = await startKamailio(hosts);
  const ahead = { ...SUBSCRIBER, sqn: 64_000 };
  const first = await newClient(hosts, {}, ahead);
  first.client.once('security', () => first.client.close());
  await assert.rejects(first.client.register(), { code: 'aborted' });
  assert.deepEqual(await registrar.log(), ['resynchronised to 64000']);

  const second = await newDevice(hosts, {}, ahead);
  await second.client.register();
  assert.deepEqual(await registrar.log(), ['authenticated']);
});

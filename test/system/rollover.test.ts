import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMSI } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, newClient, startLab } from '../support/hosts.js';

const ROUNDS = 100;
const STREAM_INTERVAL = 25;

for (const backend of ['xfrm', 'userspace']) {
  for (const transport of ['udp', 'tcp']) {
    test(`${ROUNDS} re-authentications lose no incoming request: ${transport} on ${backend}`, async (t) => {
      const hosts = await createHosts(t);
      const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'xfrm', ealg: 'aes-cbc' } });
      const { client, events } = await newClient(hosts, { transport, ipsec: { backend, ealg: 'aes-cbc' } });
      await client.register();
      await lab.startStream(IMSI, STREAM_INTERVAL);
      for (let round = 0; round < ROUNDS; round++) await client.refresh();
      const outcomes = await lab.stopStream();

      const sets = events('security').filter(({ state }) => state === 'established');
      const ports = new Set(
        events('sip')
          .filter(({ summary }) => summary === 'OPTIONS')
          .map(({ remote }) => remote),
      );
      assert.deepEqual(
        outcomes.filter((outcome) => outcome !== 200),
        [],
      );
      assert(ports.size > 1, 'the requests came over more than one set');
      assert.equal(new Set(sets.map(({ ue }) => ue.spiS)).size, ROUNDS + 1);
      assert.equal(new Set(sets.map(({ ue }) => ue.portS)).size, 1);
      assert.deepEqual(events('deregistered'), []);
      t.diagnostic(`${outcomes.length} requests answered`);

      await client.close();
      await lab.close();
      assertNothingLeft();
      assert.equal(hosts.core.ip('xfrm state') + hosts.core.ip('xfrm policy'), '');
    });
  }
}

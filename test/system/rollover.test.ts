import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openSim } from '../../src/index.js';
import { IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, newClient, startLab } from '../support/hosts.js';

const ROUNDS = 100;
const STREAM_INTERVAL = 25;

/**
 * A set goes at the second authentication after its own (TS 24.229 table 5.2.2-1). Back to back, that is sooner than
 * one retransmission, so the requests that are still on it get the time that they would have in real life.
 */
async function patientSim(lab) {
  const sim = await openSim(SUBSCRIBER);
  const authenticate = sim.authenticate.bind(sim);
  return Object.assign(sim, { authenticate: (challenge) => lab.settleStream().then(() => authenticate(challenge)) });
}

for (const backend of ['xfrm', 'userspace']) {
  for (const transport of ['udp', 'tcp']) {
    test(`${ROUNDS} re-authentications lose no incoming request: ${transport} on ${backend}`, async (t) => {
      const hosts = await createHosts(t);
      const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'xfrm', ealg: 'aes-cbc' } });
      const sim = await patientSim(lab);
      const { client, events } = await newClient(hosts, { sim, transport, ipsec: { backend, ealg: 'aes-cbc' } });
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

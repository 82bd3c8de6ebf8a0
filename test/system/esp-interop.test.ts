// Our user-space ESP at one end and the kernel's at the other, so that neither judges itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ALL_SUITES, ENCRYPTION_ALGORITHMS, INTEGRITY_ALGORITHMS } from '../../src/ipsec/algorithms.js';
import { IMSI } from '../support/fixtures.js';
import { assertNothingLeft, capture, createHosts, IPV4, IPV6, newClient, startLab } from '../support/hosts.js';
import { decryptCapture } from '../support/wireshark.js';

const FAMILIES = { IPv4: IPV4, IPv6: IPV6 };
// tshark 4.0 has no GMAC. The kernel alone judges that.
const tsharkKnows = ({ alg }) => !alg.startsWith('aes-gmac');

test('each back end against the other', async (t) => {
  const hosts = await createHosts(t);
  const recording = await capture(hosts);
  const sets = [];

  for (const [backend, labBackend] of [
    ['userspace', 'xfrm'],
    ['xfrm', 'userspace'],
  ]) {
    const ipsec = { backend: labBackend, alg: INTEGRITY_ALGORITHMS, ealg: ENCRYPTION_ALGORITHMS };
    const lab = await startLab(hosts, { ipsec });
    for (const [family, { pcscf }] of Object.entries(FAMILIES)) {
      for (const suite of ALL_SUITES) {
        await t.test(`the client on ${backend}, ${family}, ${suite.alg} with ${suite.ealg}`, async () => {
          const { client, events } = await newClient(hosts, { pcscf, ipsec: { backend, ...suite } });
          await client.register();
          for (const transport of ['udp', 'tcp']) {
            assert.equal(await lab.request(IMSI, { method: 'OPTIONS', transport }), 200);
          }
          await client.close();
          const [set] = events('security');
          const [, nonce] = /nonce="(.+?)"/.exec(
            events('sip').findLast(({ summary }) => summary.startsWith('401')).head,
          );
          assert.deepEqual([set.backend, set.alg, set.ealg], [backend, suite.alg, suite.ealg]);
          assert.equal(events('deregistered')[0].confirmed, true);
          sets.push({ ...set, family, nonce });
        });
      }
    }
    await lab.close();
    assertNothingLeft();
  }

  await t.test('tshark decrypts the capture and finds every packet authentic', async () => {
    const packets = decryptCapture(await recording.stop(), sets.filter(tsharkKnows));
    const spisOf = ({ ue, pcscf }) => [ue.spiC, ue.spiS, pcscf.spiC, pcscf.spiS];
    assert.equal(sets.length, 4 * ALL_SUITES.length);
    assert.deepEqual(
      packets.filter(({ spi }) => !sets.flatMap(spisOf).includes(spi)),
      [],
    );
    for (const set of sets.filter(tsharkKnows)) {
      const own = packets.filter(({ spi }) => spisOf(set).includes(spi));
      const name = `${set.backend}, ${set.family}, ${set.alg} with ${set.ealg}`;
      assert.deepEqual(
        own.filter(({ isAuthentic }) => !isAuthentic),
        [],
        name,
      );
      for (const message of ['REGISTER', 'OPTIONS', '200']) {
        assert(
          own.some(({ sip }) => sip.split(',').includes(message)),
          `${name}: no ${message}`,
        );
      }
      if (set.ealg !== 'null')
        assert.equal(new Set(own.map(({ iv }) => iv)).size, own.length, `${name}: an IV repeats`);
    }
    t.diagnostic(`${packets.filter(({ isAuthentic }) => isAuthentic).length} packets authentic`);
  });
});

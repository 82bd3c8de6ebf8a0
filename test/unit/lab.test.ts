// The lab refuses what a P-CSCF and an S-CSCF must refuse. Each case spoils the real client's messages on the wire.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IDENTITIES, IMPI } from '../support/fixtures.js';
import { seededRandom } from '../support/virtual/time.js';
import { MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const ANSWER = /^REGISTER.*^Security-Verify/ms;

for (const [name, pattern, spoil, status, why] of [
  [
    'a changed Security-Client',
    ANSWER,
    (text) => text.replace(/^Security-Client: .*ealg=aes-cbc.*\r\n/m, ''),
    403,
    /Security-Client changed/,
  ],
  ['a wrong Security-Verify', ANSWER, (text) => text.replace(/^Security-Verify: .*\r\n/m, ''), 494, /does not mirror/],
  ['a wrong Call-ID', ANSWER, (text) => text.replace('Call-ID: ', '$&x'), 403, /Call-ID/],
  ['a wrong response', ANSWER, (text) => text.replace(/response="./, 'response="x'), 403, /response is wrong/],
  [
    'another private identity',
    ANSWER,
    (text) => text.replace('username="', '$&9'),
    403,
    /private identity has changed/,
  ],
  ['a Via with another address', ANSWER, (text) => text.replace('192.0.2.2:', '192.0.2.3:'), 403, /Via/],
  [
    'no Security-Client',
    /^REGISTER/,
    (text) => text.replace(/^Security-Client.*\r\n/gm, ''),
    494,
    /serves only aka-ipsec/,
  ],
  ['port 5060 as a protected port', /^REGISTER/, (text) => text.replace(/port-s=\d+/g, 'port-s=5060'), 403, /5060/],
  ["someone else's public identity", /^REGISTER/, (text) => text.replace('To: <sip:', '$&9'), 403, /public identity/],
]) {
  test(`the lab refuses ${name}`, async (t) => {
    const world = await testWorld(t);
    world.rewrite(pattern, spoil);
    const error = await world.failure();
    assert.equal(error.status, status);
    assert.match(error.networkText, why);
    assert.deepEqual(world.lab.bindings, []);
    await world.run(5 * MINUTE);
    assert.equal(world.core.saSets.size, 0);
  });
}

test('the lab refuses an answer that comes unprotected', async (t) => {
  const world = await testWorld(t);
  world.rewrite(
    ANSWER,
    (text) => {
      world.time.after(0, () =>
        world.ue.ports
          .get('192.0.2.2:5060')
          .send(Buffer.from(text.replace(';branch', ';rport$&')), { address: '192.0.2.1', port: 5060 }),
      );
      return null;
    },
    1,
  );
  assert.match((await world.failure()).networkText, /did not come over the temporary security associations/);
});

test('the lab refuses a refresh that offers the values in use', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const { portC } = world.events('security')[0].ue;
  world.rewrite(/^REGISTER/, (text) => text.replace(/port-c=\d+(?=;port-s=\d{5})/g, `port-c=${portC}`), 1);
  await assert.rejects(world.finish(world.client.refresh()), { networkText: /new client port/ });
});

for (const [name, spoil, why] of [
  ['a barred identity', (text) => text.replace(`From: <${IDENTITIES[0]}>`, `From: <sip:${IMPI}>`), /barred/],
  ['no Service-Route', (text) => text.replace(/^Route: <sip:orig.*\r\n/m, ''), /Service-Route/],
  ['no Security-Verify', (text) => text.replace(/^Security-Verify.*\r\n/gm, ''), /does not mirror/],
]) {
  test(`the lab refuses a SUBSCRIBE with ${name}`, async (t) => {
    const world = await testWorld(t);
    world.rewrite(/^SUBSCRIBE/, spoil);
    await world.register();
    await world.run(SECOND);
    assert.match(world.events('notice')[0].error.networkText, why);
  });
}

test("the ports of a UE that has just left can be offered again, and a registered UE's cannot", async (t) => {
  const world = await testWorld(t);
  // Only the draws for numbers repeat, so the two registrations differ in all else.
  const { bytes } = world.random;
  const drawAlike = () => {
    const numbers = seededRandom(7);
    world.random.bytes = (count) => (count === 6 ? numbers.bytes(count) : bytes(count));
  };
  drawAlike();
  await world.register();
  await world.finish(world.client.deregister());
  drawAlike();
  await world.register();
  const ports = world.events('security').map(({ ue }) => ue.portC);
  assert.equal(new Set(ports).size, 1);

  const rival = world.newClient({ imei: '35000000000002' });
  world.rewrite(/^REGISTER/, (text) => text.replace(/port-c=\d+/g, `port-c=${ports[0]}`));
  await assert.rejects(world.finish(rival.register()), /already in the SA table/);
});

// Where two things happen at once, or a network says something in an unusual way.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IDENTITIES, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { HOUR, headerOf, MINUTE, PCSCFS, SECOND, testWorld } from '../support/virtual/world.js';

const FURTHER = 'sip:further@example.org';
const WITH_FURTHER = { lab: { subscribers: [{ ...SUBSCRIBER, furtherIdentities: [FURTHER] }] } };
const ONE_SUITE = { ipsec: { ealg: 'aes-cbc' } };
const REGISTERED = /^SIP\/2.0 200.*CSeq: \d+ REGISTER/s;
const losses = (world) => world.events('deregistered').map(({ reason }) => reason);

async function registered(t, options) {
  const world = await testWorld(t, options);
  await world.register();
  return world;
}

test('each address of a name is a P-CSCF of its own', async (t) => {
  const world = await testWorld(t, { client: { pcscf: 'pcscf.example' } });
  world.ue.names.set('pcscf.example', PCSCFS.slice(0, 2));
  world.lab.inject({ action: 'silence', pcscf: 0 });
  assert.equal((await world.register()).pcscf, `${PCSCFS[1]}:5060`);
});

test('an identity that came with the main one cannot be removed, and adding it only refreshes', async (t) => {
  const world = await registered(t);
  await assert.rejects(world.client.removeIdentity(IDENTITIES[0]), { code: 'invalid-option' });
  await world.finish(world.client.addIdentity(IDENTITIES[0]));
  assert.deepEqual([world.events('refreshed').length, world.lab.bindings.length], [1, 1]);
});

test('a Retry-After for a further identity does not hold up the refresh', async (t) => {
  const world = await registered(t, WITH_FURTHER);
  world.lab.inject({ action: { status: 403, headers: { 'Retry-After': '7200' } } });
  await assert.rejects(world.finish(world.client.addIdentity(FURTHER)), { retryAfter: 7200 });
  await world.run(90 * MINUTE);
  assert.deepEqual([losses(world), world.events('refreshed').length], [[], 1]);
});

test('the SAs stay while a further identity is registered, though the main one is rejected', async (t) => {
  const world = await registered(t, WITH_FURTHER);
  await world.finish(world.client.addIdentity(FURTHER));
  world.lab.terminate(IMSI, 'rejected', { identity: IDENTITIES[0] });
  await world.run(3 * HOUR);
  assert.deepEqual([world.client.registration.identities, losses(world)], [[FURTHER], []]);
  assert.equal(world.events('notice')[0].code, 'identity-lost');
});

test('update() does not undo a removal in flight, and is not lost behind a fetch', async (t) => {
  const world = await registered(t, WITH_FURTHER);
  await world.finish(world.client.addIdentity(FURTHER));
  const work = [world.client.removeIdentity(FURTHER), world.client.fetchBindings()];
  world.client.update({ featureTags: { video: true } });
  await world.finish(Promise.all(work));
  await world.run(MINUTE);
  assert.match(world.sent('REGISTER').at(-1).text, /;video/);
  assert.deepEqual(world.client.registration.identities, IDENTITIES);
});

test('a full state that leaves our contact out causes one refresh', async (t) => {
  const world = await registered(t);
  const other = '<contact id="1" state="active" event="registered"><uri>sip:other@192.0.2.99</uri></contact>';
  const document = `<reginfo version="5" state="full"><registration aor="${IDENTITIES[0]}" state="active">${other}</registration></reginfo>`;
  world.rewrite(/^NOTIFY/, (text) => text.replace(/<reginfo.*/s, document));
  world.lab.reauthenticate(IMSI, 3500);
  await world.run(10 * MINUTE);
  assert.deepEqual([world.events('refreshed').length, losses(world)], [1, []]);
});

test('of two aliases of our contact the live one counts, and a grant of 0 s ends the registration', async (t) => {
  const world = await testWorld(t);
  const twice = 'Contact: <$1;alias=192.0.2.2~1111~1>;expires=0\r\nContact: <$1;alias=192.0.2.2~2222~1>';
  world.rewrite(REGISTERED, (text) => text.replace(/^Contact: <([^>]*)>/m, twice), 1);
  assert.equal((await world.register()).expires, 3600);
  world.rewrite(REGISTERED, (text) => text.replace(/expires=\d+/, 'expires=0'), 1);
  await assert.rejects(world.finish(world.client.refresh()));
  assert.deepEqual(losses(world), ['expired']);
});

test('a request that gets only a 100 does not cost the registration', async (t) => {
  const world = await registered(t);
  world.rewrite(/^SIP\/2.0 200.*CSeq: 2 SUBSCRIBE/s, (text) => text.replace('200 OK', '100 Trying'));
  await world.run(115 * MINUTE);
  assert.deepEqual([world.sent('SUBSCRIBE').length, losses(world)], [2, []]);
});

test('the 200 to the first NOTIFY has the route and the access', async (t) => {
  const [{ text }] = (await registered(t)).sent('SIP/2.0 200');
  assert.deepEqual(
    [headerOf(text, 'Record-Route'), headerOf(text, 'P-Access-Network-Info')],
    ['<sip:192.0.2.1:6100;lr>', 'IEEE-802.3'],
  );
});

for (const how of ["a modem's interface", 'update()']) {
  test(`the radio timers apply by ${how}`, async (t) => {
    const world = await testWorld(t);
    const { route } = world.ue.network;
    if (how !== 'update()')
      world.ue.network.route = async (...args) => ({ ...(await route(...args)), interfaceName: 'wwan0' });
    await world.register();
    if (how === 'update()') world.client.update({ accessNetwork: { type: '3GPP-NR-TDD' } });
    await world.run(SECOND);
    world.lab.inject({ action: 'silence' });
    await assert.rejects(world.finish(world.client.refresh()), { message: /in 128 s/ });
  });
}

test('where TCP is filtered it is not waited for again, so a challenged de-registration completes', async (t) => {
  const world = await testWorld(t, {
    lab: { challengeAlways: true },
    client: { featureTags: { '+padding': 'x'.repeat(200) } },
  });
  world.core.tcp = 'filtered';
  await world.register();
  await world.finish(world.client.deregister());
  assert.deepEqual(world.lab.bindings, []);
});

test('when the temporary SAs expire, those in use stay', async (t) => {
  const world = await registered(t, { client: { timers: { t1: 4000 } } });
  world.lab.reauthenticate(IMSI);
  world.lab.inject({ action: 'silence', onAnswer: true, times: 99 });
  await assert.rejects(world.finish(world.client.refresh()));
  assert.deepEqual(losses(world), []);
});

test('a Retry-After resets the back-off', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: { status: 500 }, times: 5 });
  world.lab.inject({ action: { status: 503, headers: { 'Retry-After': '10' } } });
  world.lab.inject({ action: { status: 500 } });
  await world.register({ retry: true });
  const [asked, next] = world.events('retrying').slice(-2);
  assert(asked.delay === 10 && next.delay <= 60);
});

test("the network's malformed request is no answer to our REGISTER", async (t) => {
  const world = await registered(t, { client: ONE_SUITE, lab: ONE_SUITE });
  world.rewrite(/^OPTIONS/, (text) => text.replace('Max-Forwards', 'Max Forwards'));
  world.rewrite(/^REGISTER/, () => null, 2);
  world.lab.request(IMSI, { method: 'OPTIONS' }).catch(() => {});
  await world.finish(world.client.refresh());
  assert.equal(world.events('notice')[0].code, 'malformed-message');
});

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IDENTITIES, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { HOUR, headerOf, MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const FURTHER = 'sip:second@example.org';
const WITH_FURTHER = { lab: { subscribers: [{ ...SUBSCRIBER, furtherIdentities: [FURTHER] }] } };
const reasons = (world) => world.events('deregistered').map(({ reason }) => reason);
const isReachable = async (world) =>
  (await world.finish(world.lab.request(IMSI, { method: 'OPTIONS' }))).status === 200;

for (const [expires, after] of [
  [3600, 3000],
  [1201, 601],
  [1200, 600],
  [60, 30],
  [600000, 599400],
]) {
  test(`a registration of ${expires} s is refreshed after ${after} s, on the same SAs`, async (t) => {
    const world = await testWorld(t, { lab: { expires } });
    await world.register();
    await world.run((2 * after + 1) * SECOND);
    const [, answer, ...refreshes] = world.sent('REGISTER');
    assert.deepEqual(
      refreshes.map(({ at }) => Math.round((at - answer.at) / SECOND)),
      [after, 2 * after],
    );
    for (const name of ['Authorization', 'Call-ID', 'Contact', 'Security-Verify']) {
      assert.equal(headerOf(refreshes[1].text, name), headerOf(answer.text, name));
    }
    assert.deepEqual([world.events('refreshed').length, world.ue.saSets.size, world.ue.ports.size], [2, 1, 2]);
    assert.equal(world.events('security').at(-1).lifetime, expires + 30);
  });
}

test('nonceReuse "count": the tenth use of a nonce has nc 0000000a', async (t) => {
  const world = await testWorld(t, { client: { nonceReuse: 'count' } });
  await world.register();
  for (let use = 2; use <= 10; use++) await world.finish(world.client.refresh());
  assert.match(world.sent('REGISTER').at(-1).text, /,nc=0000000a,/);
  assert.equal(new Set(world.sent('REGISTER').map(({ text }) => /response="\w*"/.exec(text)[0])).size, 11);
});

test('three months, authenticated at every refresh, with nothing piling up', async (t) => {
  const world = await testWorld(t, { lab: { expires: 86400, challengeAlways: true } });
  await world.register();
  await world.run(90 * 24 * HOUR);
  assert.deepEqual([reasons(world), world.events('refreshed').length, world.events('notice')], [[], 90, []]);
  assert.deepEqual([world.ue.saSets.size, world.ue.ports.size], [1, 2]);
});

test('new feature tags or a new access network cause a refresh, and no change causes none', async (t) => {
  const world = await testWorld(t);
  await world.register();
  for (const update of [
    { featureTags: { video: true } },
    { featureTags: { video: true } },
    { accessNetwork: { type: 'xDSL' } },
  ]) {
    world.client.update(update);
    await world.run(SECOND);
  }
  assert.deepEqual(
    world
      .sent('REGISTER')
      .slice(2)
      .map(({ text }) => [/;video/.test(text), headerOf(text, 'P-Access-Network-Info')]),
    [
      [true, 'IEEE-802.3'],
      [true, 'xDSL'],
    ],
  );
});

test('a change made while the first registration is in flight is not lost', async (t) => {
  const world = await testWorld(t);
  world.time.after(45, () => world.client.update({ featureTags: { video: true } }));
  await world.register();
  assert.deepEqual(
    world.sent('REGISTER').map(({ text }) => /;video/.test(text)),
    [false, false, true],
  );
});

test('after a suspend a due refresh goes at once, and a lapsed registration is never reported as live', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.ue.asleepUntil = 3300 * SECOND;
  await world.run(3301 * SECOND);
  assert.deepEqual([world.events('refreshed').length, reasons(world)], [1, []]);

  world.ue.asleepUntil = world.time.now + 5 * HOUR;
  await world.run(5 * HOUR - 1);
  // No timer has fired yet.
  assert.deepEqual(
    [world.client.state, world.client.registration, reasons(world)],
    ['connecting', undefined, ['expired']],
  );
  await world.run(SECOND);
  assert(await isReachable(world));
});

for (const transport of ['udp', 'tcp']) {
  test(`re-authentication over ${transport}: make before break, with the server port kept`, async (t) => {
    const world = await testWorld(t, { client: { transport } });
    await world.register();
    world.lab.reauthenticate(IMSI);
    await world.finish(world.client.refresh());
    const [first, , second] = world.events('security');
    assert.deepEqual(
      world.events('security').map(({ state }) => state),
      ['temporary', 'established', 'temporary', 'old', 'established'],
    );
    assert.deepEqual([second.ue.portS, second.pcscf.portS], [first.ue.portS, first.pcscf.portS]);
    for (const side of ['ue', 'pcscf'])
      for (const name of ['portC', 'spiC', 'spiS']) assert.notEqual(second[side][name], first[side][name]);
    assert.deepEqual(
      world
        .sent('REGISTER')
        .slice(2)
        .map(({ from }) => from.port),
      [first.ue.portC, second.ue.portC],
    );

    // The P-CSCF has not heard us on the new set, so it still uses the old one.
    await world.run(MINUTE);
    assert(await isReachable(world));
    assert.deepEqual([world.sent('OPTIONS', 'core').at(-1).from.port, world.ue.saSets.size], [first.pcscf.portC, 2]);
    await world.finish(world.client.fetchBindings());
    assert(await isReachable(world));
    await world.run(MINUTE);
    assert.deepEqual(
      [world.sent('OPTIONS', 'core').at(-1).from.port, world.ue.saSets.size, world.ue.ports.size],
      [second.pcscf.portC, 1, 2],
    );
  });
}

test('the lifetime of the SAs never shrinks', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.rewrite(/^SIP\/2.0 200.*REGISTER/s, (text) => text.replace('expires=3600', 'expires=100'));
  world.lab.reauthenticate(IMSI);
  await world.finish(world.client.refresh());
  assert.equal(world.events('security').at(-1).lifetime, 3629);
});

test('a resynchronisation during a refresh goes over the old SAs', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.lab.inject({ action: 'old-sqn' });
  await world.finish(world.client.refresh());
  const [, answer, refresh, resync, last] = world.sent('REGISTER');
  assert.match(resync.text, /auts=/);
  assert.deepEqual(
    [refresh, resync, last].map(({ from }) => from.port === answer.from.port),
    [true, true, false],
  );
});

for (const [name, spoil, code] of [
  ['a 403 to the answer', ({ lab }) => lab.inject({ action: { status: 403 }, onAnswer: true }), 'forbidden'],
  ['silence after the answer', ({ lab }) => lab.inject({ action: 'silence', onAnswer: true }), 'protected-timeout'],
  ['bad MACs', ({ lab }) => lab.inject({ action: 'bad-mac', times: 3 }), 'mac-failure'],
  [
    'a SIM error',
    ({ sim }, t) => t.mock.method(sim, 'authenticate', () => assert.fail('busy'), { times: 1 }),
    'sim-failure',
  ],
]) {
  test(`a re-authentication that fails by ${name} leaves the old set working, and is tried again`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    await world.run(2990 * SECOND);
    world.lab.reauthenticate(IMSI);
    spoil(world, t);
    await world.time.run(MINUTE, () => world.events('notice').length > 0);
    assert.deepEqual([world.events('notice')[0].error.code, world.ue.saSets.size, world.ue.ports.size], [code, 1, 2]);
    assert(await isReachable(world));
    await world.run(61 * SECOND);
    assert.deepEqual([reasons(world), world.events('refreshed').length], [[], 1]);
  });
}

test('further identities: registered over the same SAs, refreshed, restored after a loss, and removed', async (t) => {
  const world = await testWorld(t, WITH_FURTHER);
  const bound = () => world.lab.bindings.flatMap(({ identities }) => identities);
  await world.register();
  await world.finish(world.client.addIdentity(FURTHER));
  assert.deepEqual([world.client.registration.identities, world.ue.saSets.size], [[...IDENTITIES, FURTHER], 1]);
  await world.run(3 * HOUR);
  world.ue.flushSas();
  await world.run(MINUTE);
  assert.deepEqual(
    [bound(), world.client.registration.identities],
    [
      [...IDENTITIES, FURTHER],
      [...IDENTITIES, FURTHER],
    ],
  );
  await world.finish(world.client.removeIdentity(FURTHER));
  await world.run(2 * HOUR);
  assert.deepEqual([bound(), world.client.registration.identities], [IDENTITIES, IDENTITIES]);
  await world.finish(world.client.addIdentity(FURTHER));
  await world.finish(world.client.close());
  assert.deepEqual(bound(), []);
});

test('a further identity that is refused or ended does not take the registration with it', async (t) => {
  const world = await testWorld(t, WITH_FURTHER);
  await assert.rejects(world.client.addIdentity(FURTHER), { code: 'invalid-state' });
  await world.register();
  await assert.rejects(world.finish(world.client.addIdentity('sip:stranger@example.org')), { code: 'forbidden' });
  await assert.rejects(world.client.addIdentity('sip:a@x>\r\nX: y'), { code: 'invalid-option' });
  await world.finish(world.client.addIdentity(FURTHER));
  world.lab.terminate(IMSI, 'rejected', { identity: FURTHER });
  await world.run(2 * HOUR);
  assert.deepEqual([reasons(world), world.client.registration.identities], [[], IDENTITIES]);
  assert.deepEqual(
    world.events('notice').map(({ code, error }) => [code, error.code]),
    [['identity-lost', 'rejected']],
  );
});

test("fetching bindings sends no Contact, and lists other devices' too", async (t) => {
  const world = await testWorld(t);
  const other = world.newClient({ imei: '904201560257639' });
  await world.register();
  await world.finish(other.register());
  const contacts = await world.finish(world.client.fetchBindings());
  assert.deepEqual(
    contacts.map(({ own, expires }) => [own, expires]),
    [
      [true, 3599],
      [false, 3600],
    ],
  );
  assert.doesNotMatch(world.sent('REGISTER').at(-1).text, /^(Contact|Expires):/m);
  await world.finish(other.close());
  await world.run(SECOND);
  assert.deepEqual([world.client.state, reasons(world)], ['registered', []]);
});

test('a new address: the SAs go and the client registers from it; an added address changes nothing', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.ue.change({ addresses: ['192.0.2.3', '192.0.2.2'] });
  await world.run(SECOND);
  assert.deepEqual(reasons(world), []);
  world.ue.change({ addresses: ['192.0.2.3'] });
  await world.run(SECOND);
  assert.deepEqual(
    [reasons(world), world.client.registration.localAddress, world.ue.saSets.size],
    [['address-lost'], '192.0.2.3', 1],
  );
  assert(await isReachable(world));
});

for (const [reason, setPresent, returned] of [
  ['address-lost', ({ ue }, isLinkUp) => ue.change({ isLinkUp }), 'network-changed'],
  ['sim-absent', ({ sim }, isPresent) => sim.setPresent(isPresent), 'sim-inserted'],
]) {
  test(`${reason}: the client waits with nothing open, and registers as soon as it can`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    setPresent(world, false);
    await world.run(HOUR + SECOND);
    assert.deepEqual(
      [reasons(world), world.client.state, world.ue.saSets.size, world.ue.ports.size],
      [[reason], 'suspended', 0, 0],
    );
    setPresent(world, true);
    await world.run(SECOND);
    assert.deepEqual([world.client.state, world.events('state').at(-3).reason], ['registered', returned]);
  });
}

test("a listener's exception surfaces outside the client, which goes on", async (t) => {
  const world = await testWorld(t);
  const thrown = [];
  t.mock.method(globalThis, 'queueMicrotask', (task) => assert.throws(task, (error) => thrown.push(error.message) > 0));
  for (const name of ['state', 'security', 'sip']) world.client.once(name, () => assert.fail(name));
  await world.register();
  assert.deepEqual(thrown, ['state', 'sip', 'security']);
  assert(await isReachable(world));
});

test('register() from a listener, or during a de-registration, registers again', async (t) => {
  const world = await testWorld(t);
  await world.register();
  await world.finish(Promise.all([world.client.deregister(), world.client.register()]));
  await world.run(SECOND);
  const again = new Promise((resolve) => world.client.once('deregistered', () => resolve(world.client.register())));
  world.lab.terminate(IMSI, 'rejected');
  await world.finish(again);
  assert.equal(world.events('registered').length, 3);
});

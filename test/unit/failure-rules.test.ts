// TS 24.229 5.1.1.2.1, 5.1.1.4.1 and 5.1.2A.1.6.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IMSI } from '../support/fixtures.js';
import { systemError } from '../support/virtual/wire.js';
import { HOUR, MINUTE, PCSCFS, SECOND, testWorld } from '../support/virtual/world.js';

const TWO = { client: { pcscf: PCSCFS.slice(0, 2) } };
const refusal = (status, retryAfter) => ({
  status,
  headers: retryAfter === undefined ? {} : { 'Retry-After': `${retryAfter}` },
});
const reasons = (world) => world.events('deregistered').map(({ reason }) => reason);

/** The initial registrations since `start`, as [seconds, index of the P-CSCF]. */
const attempts = (world, start = 0) =>
  world
    .sent('REGISTER')
    .filter(({ at, text }) => at >= start && text.includes('CSeq: 1 '))
    .map(({ at, to }) => [Math.round((at - start) / SECOND), PCSCFS.indexOf(to.address)]);

for (const [name, action, expected] of [
  ['305', refusal(305), [0, 1]],
  ['timer F', 'silence', [32, 1]],
  ['503 with a short Retry-After', refusal(503, 20), [20, 0]],
  ['503 with a long Retry-After', refusal(503, 200), [0, 1]],
  ['500 with Retry-After', refusal(500, 20), [0, 1]],
]) {
  test(`initial registration, ${name}: the next attempt is after ${expected[0]} s at P-CSCF ${expected[1]}`, async (t) => {
    const world = await testWorld(t, TWO);
    world.lab.inject({ action });
    await world.register();
    assert.deepEqual(attempts(world), [[0, 0], expected]);
  });
}

for (const status of [403, 408, 500, 503, 504, 600]) {
  test(`initial registration, ${status}: 30 to 60 s of back-off, then the other P-CSCF`, async (t) => {
    const world = await testWorld(t, { ...TWO, seed: status });
    world.lab.inject({ action: refusal(status) });
    await world.register({ retry: true });
    const [, [delay, pcscf]] = attempts(world);
    assert(delay >= 30 && delay <= 60 && pcscf === 1);
    assert.equal(Math.round(world.events('retrying')[0].delay), delay);
  });
}

test('the back-off doubles up to 30 minutes, with jitter, and a success resets it', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: refusal(500), times: 9 });
  await world.time.finish(world.client.register({ retry: true }), 5 * HOUR);
  const shares = world.events('retrying').map(({ delay }, index) => delay / Math.min(1800, 60 * 2 ** index));
  assert(shares.length === 9 && shares.every((share) => share >= 0.5 && share <= 1) && new Set(shares).size === 9);
  world.lab.inject({ action: refusal(500) });
  world.ue.flushSas();
  await world.run(61 * SECOND);
  assert.equal(world.client.state, 'registered');
});

test('without retry, each P-CSCF is tried once, and a fault of the subscriber is not retried', async (t) => {
  const world = await testWorld(t, TWO);
  world.lab.inject({ action: refusal(500, 300), times: 2 });
  assert.deepEqual([(await world.failure()).retryAfter, attempts(world).length], [300, 2]);
  world.lab.inject({ action: refusal(403) });
  assert.deepEqual([(await world.failure()).code, attempts(world).length], ['forbidden', 3]);
});

test('when every P-CSCF has sent Retry-After, the first to run out is next', async (t) => {
  const world = await testWorld(t, TWO);
  world.lab.inject({ action: refusal(503, 900), pcscf: 0 });
  world.lab.inject({ action: refusal(503, 300), pcscf: 1 });
  await world.register({ retry: true });
  assert.deepEqual(attempts(world), [
    [0, 0],
    [0, 1],
    [300, 1],
  ]);
});

test('"Retry-After: 0" does not set the pace for long', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: refusal(503, 0), times: 1000 });
  world.client.register({ retry: true }).catch(() => {});
  await world.run(10 * MINUTE);
  assert(attempts(world).length <= 6);
});

for (const [name, action, expected] of [
  ...[403, 408, 500, 504].map((status) => [status, refusal(status), [0, 0]]),
  ['305', refusal(305), [0, 1]],
  ['timer F', 'silence', [32, 1]],
  ['503 with a long Retry-After', refusal(503, 200), [0, 1]],
]) {
  test(`refresh, ${name}: an initial registration after ${expected[0]} s at P-CSCF ${expected[1]}`, async (t) => {
    const world = await testWorld(t, TWO);
    await world.register();
    world.lab.inject({ action });
    await world.run(HOUR);
    assert.deepEqual(
      [attempts(world, 3000 * SECOND), reasons(world).length, world.client.state],
      [[expected], 1, 'registered'],
    );
  });
}

for (const [name, action, least, most] of [
  ['503 with a short Retry-After', refusal(503, 20), 20, 20],
  ['600', refusal(600), 30, 60],
  ['423', { status: 423, headers: { 'Min-Expires': '700000' } }, 0, 0],
  ['494', refusal(494), 0, 0],
]) {
  test(`refresh, ${name}: it stays registered and refreshes again`, async (t) => {
    const world = await testWorld(t, TWO);
    await world.register();
    world.lab.inject({ action });
    await world.run(HOUR);
    const [, , refused, again] = world.sent('REGISTER');
    const delay = Math.round((again.at - refused.at) / SECOND);
    assert(delay >= least && delay <= most, `${delay}`);
    assert.deepEqual([reasons(world), world.events('refreshed').length], [[], 1]);
  });
}

test('refreshes that keep failing end in "expired", with their cause', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.rewrite(/^NOTIFY/, () => null);
  world.lab.inject({ action: refusal(480), times: 100 });
  await world.time.run(HOUR, () => reasons(world).length > 0);
  const { error } = world.events('deregistered')[0];
  assert.deepEqual([Math.round(world.time.now / SECOND), error.code, error.cause.status], [3600, 'expired', 480]);
});

test('a Retry-After still holds after the registration is lost some other way', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const start = world.time.now;
  world.lab.inject({ action: refusal(480, 100) });
  await assert.rejects(world.finish(world.client.refresh()), { retryAfter: 100 });
  world.ue.flushSas();
  await world.run(5 * MINUTE);
  assert.deepEqual(attempts(world, start), [[100, 0]]);
});

test('a registration that expires under its refresh is reported, and the late 200 restores it', async (t) => {
  const world = await testWorld(t, {
    client: { ipsec: { ealg: 'null' } },
    lab: { expires: 20, ipsec: { ealg: 'null' } },
  });
  await world.register();
  const stop = world.rewrite(/^REGISTER|^NOTIFY/, () => null);
  await world.run(19.5 * SECOND);
  assert.deepEqual(
    [world.client.state, reasons(world), world.sent('REGISTER').length],
    ['registering', ['expired'], 3],
  );
  stop();
  await world.run(2 * SECOND);
  assert.equal(world.client.state, 'registered');
});

for (const [name, action, spoil, expected] of [
  ['a 504 with the restoration body', 'restoration', undefined, [[0, 0]]],
  ['a 504 from a stranger', 'restoration', (text) => text.replace('Identity: <sip:orig', 'Identity: <sip:x'), []],
  ['a 504 with another action', 'restoration', (text) => text.replace('initial-registration', 'other'), []],
  ['a plain 504', refusal(504), undefined, []],
  ['a 503', refusal(503), undefined, [[0, 1]]],
  ['a 503 with a short Retry-After', refusal(503, 5), undefined, []],
  ['timer F', 'silence', undefined, [[32, 1]]],
]) {
  test(`another request meets ${name}: ${expected.length} initial registrations`, async (t) => {
    const world = await testWorld(t, { ...TWO, lab: { expires: 86400 } });
    await world.register();
    world.lab.inject({ method: 'SUBSCRIBE', action });
    if (spoil) world.rewrite(/^SIP\/2.0 504/, spoil);
    await world.run(2 * HOUR);
    assert.deepEqual([attempts(world, 6600 * SECOND), world.client.state], [expected, 'registered']);
  });
}

test('a network that answers every SUBSCRIBE with 503 costs one registration, not all', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ method: 'SUBSCRIBE', action: refusal(503), times: 1000 });
  await world.register();
  await world.run(5 * HOUR);
  assert.deepEqual([attempts(world).length, world.client.state], [2, 'registered']);
});

for (const node of ['pcscf', 'scscf']) {
  test(`the client is reachable again after a restart of the ${node}`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    await world.finish(world.lab.restart(node));
    await world.run(HOUR);
    assert.equal((await world.finish(world.lab.request(IMSI, { method: 'OPTIONS' }))).status, 200);
  });
}

for (const transport of ['udp', 'tcp']) {
  test(`failing each SIM, socket and IPsec call in turn leaves nothing behind, over ${transport}`, async (t) => {
    const failed = new Set();
    for (let target = 1; ; target++) {
      const world = await testWorld(t, { client: { transport }, lab: { challengeAlways: true } });
      let calls = 0;
      let name;
      world.ue.failureOf = (call) => {
        if (++calls !== target) return undefined;
        name = call;
        return systemError('EIO');
      };
      const expectCode = (error) => assert(error.code !== 'internal' && error.hint, `${name}: ${error.stack}`);
      await world.register().then(
        () => world.finish(world.client.refresh()).catch(expectCode),
        (error) => expectCode(error) ?? world.assertNothingLeft(),
      );
      await world.finish(world.client.close());
      if (!name) break;
      failed.add(name);
      if (name === 'remove') {
        // The kernel would not delete them: that is said, and their hard lifetime ends them.
        assert.equal(world.events('notice').at(-1).code, 'cleanup-failed');
        await world.run(2 * HOUR);
      }
      world.assertNothingLeft();
    }
    const all = [
      'resolve',
      'route',
      'readProfile',
      'openBackend',
      'openPort',
      'authenticate',
      'install',
      'connect',
      'setLifetime',
      'remove',
    ];
    assert.deepEqual([...failed].sort(), [...all, ...(transport === 'udp' ? ['send'] : [])].sort());
  });
}

// RFC 5626, keep-alives, what a NAT does to sec-agree, and emergency registration.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bindingResponse, mappedEndpoint } from '../../src/transport/stun.js';
import { ACCOUNT, hex, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { HOUR, headerOf, headersOf, MINUTE, PCSCFS, SECOND, testWorld } from '../support/virtual/world.js';

const digest = (client, lab) => ({
  client: { sim: undefined, account: ACCOUNT, ...client },
  lab: { subscribers: [ACCOUNT], mechanisms: ['digest', 'digest-tls'], ...lab },
});
const TWO_FLOWS = { client: { pcscf: PCSCFS.slice(0, 2), outbound: 2 } };
const STUN = /^\0.\0\0!/;
const PING = /^\r\n\r\n$/;

/** The times at which the UE sends what matches. */
function timesOf(world, pattern) {
  const times = [];
  world.wire.taps.add(({ text, host }) => void (host === 'ue' && pattern.test(text) && times.push(world.time.now)));
  return times;
}

function assertIntervals(times, least, most) {
  const intervals = times.slice(1).map((at, index) => (at - times[index]) / SECOND);
  assert(intervals.length > 5 && intervals.every((gap) => gap >= least && gap <= most + 0.1), String(intervals));
}

/** Makes responses say that the UE was seen at another address. */
const behindNat = (world) =>
  world.rewrite(/^SIP.*^CSeq: \d+ REGISTER/ms, (text) =>
    text.replace(/^(Via: .*?)(;received=[^;\r]*)?\r/m, '$1;received=198.51.100.7\r'),
  );

test('STUN: the responses of RFC 5769 2.2 and 2.3', () => {
  const id = '2112a442b7e7a701bc34d686fa87dfae';
  const software = '8022000b7465737420766563746f7220';
  for (const [address, attribute] of [
    ['192.0.2.1', '002000080001a147e112a643'],
    ['2001:db8:1234:5678:11:2233:4455:6677', '002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9'],
  ]) {
    assert.deepEqual(mappedEndpoint(hex(`0101003c${id}${software}${attribute}`)), { address, port: 32853 });
    assert(
      bindingResponse(hex(`00010000${id}`), { address, port: 32853 })
        .toString('hex')
        .endsWith(id + attribute),
    );
  }
});

for (const [transport, pattern] of [
  ['udp', STUN],
  ['tcp', PING],
  ['tls', PING],
]) {
  test(`Flow-Timer sets the pace over ${transport}, and silence ends the flow`, async (t) => {
    const world = await testWorld(t, digest({ transport, outbound: true }, { keepAlive: 40 }));
    const times = timesOf(world, pattern);
    await world.register();
    await world.run(10 * MINUTE);
    assertIntervals(times, 32, 40);
    assert.deepEqual(world.events('deregistered'), []);
    const stop = world.rewrite(pattern, () => null);
    await world.time.run(2 * MINUTE, () => world.events('registered').length === 2);
    stop();
    assert.deepEqual([world.events('deregistered')[0].reason, world.client.state], ['flow-failed', 'registered']);
  });
}

test('a STUN answer with another address means that the NAT has forgotten us', async (t) => {
  const world = await testWorld(t, digest());
  behindNat(world);
  assert.equal((await world.register()).publicAddress, '198.51.100.7');
  await world.run(30 * SECOND);
  assert.match(world.events('deregistered')[0].error.message, /from 198.51.100.7:5060 to 192.0.2.2:5060/);
});

test('behind a NAT, a P-CSCF that agreed to nothing gets empty lines, never STUN', async (t) => {
  const world = await testWorld(t, digest());
  behindNat(world);
  world.rewrite(/;keep=0/, (text) => text.replace(';keep=0', ';keep'));
  const [stun, pings] = [timesOf(world, STUN), timesOf(world, PING)];
  await world.register();
  await world.run(10 * MINUTE);
  assertIntervals(pings, 23, 29);
  assert.deepEqual([stun, world.events('deregistered')], [[], []]);
});

test('keep is offered unless turned off or on a cellular bearer, and without a NAT nothing is sent', async (t) => {
  for (const [client, isOffered] of [
    [{}, true],
    [{ keepAlive: false }, false],
    [{ accessNetwork: { type: '3GPP-NR-FDD' } }, false],
  ]) {
    const world = await testWorld(t, digest(client));
    const times = timesOf(world, /^[\0\r]/);
    await world.register();
    await world.run(10 * MINUTE);
    assert.deepEqual([/;keep$/.test(headerOf(world.sent('REGISTER')[0].text, 'Via')), times], [isOffered, []]);
  }
});

test('tunnel mode is offered from a private address, after transport mode; a NAT without it is named', async (t) => {
  for (const [address, client, modes, message] of [
    ['192.168.1.2', {}, ['trans', 'trans', 'UDP-enc-tun', 'UDP-enc-tun'], /the P-CSCF has no ESP in UDP/],
    ['10.0.0.2', { accessNetwork: { type: '3GPP-NR-FDD' } }, ['trans', 'trans'], /did not offer ESP in UDP/],
    ['192.0.2.2', {}, ['trans', 'trans'], /did not offer ESP in UDP/],
  ]) {
    const world = await testWorld(t, { client });
    world.ue.addresses = [address];
    behindNat(world);
    const error = await world.failure();
    assert.deepEqual(
      headersOf(world.sent('REGISTER')[0].text, 'Security-Client').map((entry) => /mod=([^;]*)/.exec(entry)[1]),
      modes,
    );
    assert.equal(error.code, 'nat-unsupported');
    assert.match(error.message, message);
  }
});

test('two flows: one instance, two reg-ids and two P-CSCFs, as one registration', async (t) => {
  const world = await testWorld(t, TWO_FLOWS);
  await world.register();
  assert.deepEqual(world.client.registration.flows, [
    { regId: 1, pcscf: '192.0.2.1:5060' },
    { regId: 2, pcscf: '192.0.2.11:5060' },
  ]);
  const contacts = world.sent('REGISTER').map(({ text }) => /\+sip.instance=.*/.exec(headerOf(text, 'Contact'))[0]);
  assert.deepEqual(
    [...new Set(contacts)].map((text) => text.replace(contacts[0].slice(0, -1), '')),
    ['1', '2'],
  );
  assert.match(headerOf(world.sent('REGISTER')[0].text, 'Supported'), /outbound/);
  assert.match(headerOf(world.sent('SUBSCRIBE')[0].text, 'Contact'), /;ob>$/);
  assert.equal(world.lab.bindings.length, 2);
  await world.finish(world.client.close());
  assert.deepEqual(
    world.events('state').map(({ state }) => state),
    ['connecting', 'registering', 'registered', 'deregistering', 'closed'],
  );
  assert.deepEqual(
    [world.events('registered').length, world.events('deregistered').length, world.lab.bindings],
    [1, 1, []],
  );
});

test('while one flow is down the device stays registered, and that flow backs off from 90 s', async (t) => {
  const world = await testWorld(t, TWO_FLOWS);
  await world.register();
  const callOff = world.lab.inject({ action: { status: 500 }, pcscf: 0, times: 99 });
  await assert.rejects(world.finish(world.client.refresh()));
  await world.run(SECOND);
  assert.deepEqual([world.client.registration.pcscf, world.events('notice')[0].code], ['192.0.2.11:5060', 'flow-lost']);
  const attempts = timesOf(world, /^REGISTER.*CSeq: 1 /s);
  const failedAt = world.time.now;
  callOff();
  await world.run(4 * MINUTE);
  assert(attempts[0] - failedAt > 88 * SECOND);
  assert.deepEqual([world.client.registration.flows.length, world.events('deregistered')], [2, []]);
});

test('a further identity is registered and removed on every flow', async (t) => {
  const further = 'sip:second@example.org';
  const world = await testWorld(t, {
    ...TWO_FLOWS,
    lab: { subscribers: [{ ...SUBSCRIBER, furtherIdentities: [further] }] },
  });
  await world.register();
  for (const [method, count] of [
    ['addIdentity', 2],
    ['removeIdentity', 0],
  ]) {
    await world.finish(world.client[method](further));
    await world.run(2 * HOUR);
    assert.equal(world.lab.bindings.filter(({ identities }) => identities.includes(further)).length, count);
  }
});

test('no second flow unless the registrar confirms outbound; after a 439, one flow without it', async (t) => {
  const ignoring = await testWorld(t, { ...TWO_FLOWS, lab: { outbound: false } });
  assert.deepEqual((await ignoring.register()).flows, []);
  assert.equal(ignoring.sent('REGISTER').length, 2);

  const world = await testWorld(t, TWO_FLOWS);
  world.lab.inject({ action: { status: 439 } });
  await world.register();
  assert.deepEqual(
    world.sent('REGISTER').map(({ text }) => /reg-id|outbound/.test(text)),
    [true, false, false],
  );
  assert.equal(world.events('notice')[0].code, 'outbound-unavailable');
});

test('an emergency registration: beside the normal one, with no subscription, refresh or de-registration', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const sos = world.client.emergency({ pcscf: PCSCFS[1] });
  const ends = [];
  sos.on('deregistered', ({ reason }) => ends.push(reason));
  const sent = () =>
    world
      .sent('')
      .filter(({ to }) => to.address === PCSCFS[1])
      .map(({ text }) => text.split(' ')[0]);
  await world.finish(sos.register());
  assert.deepEqual(
    world.lab.bindings.map(({ contact }) => contact.endsWith(';sos')),
    [false, true],
  );

  await world.run(29 * MINUTE);
  await world.finish(sos.refresh());
  assert.deepEqual(sent(), ['REGISTER', 'REGISTER']);
  await world.run(2 * MINUTE);
  await world.finish(sos.refresh());
  await world.run(2 * HOUR);
  assert.deepEqual([sent().length, ends, sos.state], [3, ['expired'], 'idle']);

  await world.finish(sos.register());
  await world.finish(sos.close());
  assert.deepEqual([sent().length, world.sim.closed, world.events('deregistered')], [5, 0, []]);
  assert.equal((await world.finish(world.lab.request(IMSI, { method: 'OPTIONS' }))).status, 200);
});

test('closing the client closes its emergency registration', async (t) => {
  const world = await testWorld(t);
  const sos = world.client.emergency();
  await world.finish(sos.register());
  await world.finish(world.client.close());
  assert.deepEqual([sos.state, world.sim.closed], ['closed', 1]);
});

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Flow } from '../../src/transport/flow.js';
import { IMSI } from '../support/fixtures.js';
import { headerOf, MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const SMALL = { client: { ipsec: { ealg: 'aes-cbc' } }, lab: { ipsec: { ealg: 'aes-cbc' } } };

function sendingTimes(world, start) {
  const times = [];
  world.wire.taps.add(
    ({ text, host }) => void (host === 'ue' && text.startsWith(start) && times.push(world.time.now / SECOND)),
  );
  return times;
}

/** A request from the P-CSCF's client port, made by hand. */
function rawRequest(world, method, transport, branch, extra = '') {
  const { ue, pcscf } = world.events('security')[0];
  const text =
    `${method} sip:ue@192.0.2.2 SIP/2.0\r\nVia: SIP/2.0/${transport} 192.0.2.1:6100;branch=z9hG4bK${branch}\r\n` +
    `From: <sip:a@x>;tag=1\r\nTo: <sip:b@x>\r\nCall-ID: raw\r\nCSeq: 1 ${method}\r\n${extra}Content-Length: 0\r\n\r\n`;
  return {
    port: world.core.ports.get(`192.0.2.1:${pcscf.portC}`),
    bytes: Buffer.from(text),
    to: { address: '192.0.2.2', port: ue.portS },
  };
}

const sendRaw = ({ port, bytes, to }) => port.send(bytes, to);

for (const [accessNetwork, times, timerF] of [
  [{ type: 'ADSL' }, [0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5], 32],
  [{ type: '3GPP-NR-FDD' }, [0, 2, 6, 14, 30, 46, 62, 78, 94, 110, 126], 128],
  [{ type: 'IEEE-802.11' }, [0, 2, 6, 14, 30, 46, 62, 78, 94, 110, 126], 128],
]) {
  test(`timers E and F on ${accessNetwork.type}`, async (t) => {
    const world = await testWorld(t, { client: { accessNetwork, pcscf: '192.0.2.99' } });
    const sent = sendingTimes(world, 'REGISTER');
    await world.failure();
    assert.deepEqual([sent, world.time.now / SECOND], [times, timerF]);
  });
}

test('after a provisional response the interval is T2, and over TCP nothing is repeated', async (t) => {
  for (const [transport, times] of [
    ['udp', [0, 0.5, 4.5, 8.5]],
    ['tcp', [0.01]],
  ]) {
    const world = await testWorld(t, { client: { transport } });
    const sent = sendingTimes(world, 'REGISTER');
    world.rewrite(/^SIP\/2.0 401/, (text) => text.replace('401 Unauthorized', '100 Trying'));
    await world.failure();
    assert.deepEqual(sent.slice(0, 4), times);
  }
});

test('a request goes by TCP from min(1300, MTU - 200) bytes, with its Via to match', async (t) => {
  for (const [mtu, limit, pcscf] of [
    [9000, 1300, '192.0.2.1'],
    [1280, 1080, '2001:db8::1'],
  ]) {
    const probe = await testWorld(t, { ...SMALL, client: { ...SMALL.client, pcscf, userAgent: 'x' } });
    await probe.register();
    const room = limit - probe.sent('REGISTER')[0].text.length + 1;
    for (const [length, transport] of [
      [room, 'udp'],
      [room + 1, 'tcp'],
    ]) {
      const world = await testWorld(t, { ...SMALL, client: { ...SMALL.client, pcscf, userAgent: 'x'.repeat(length) } });
      world.ue.mtu = mtu;
      await world.register();
      const [first] = world.sent('REGISTER');
      assert.deepEqual(
        [first.transport, headerOf(first.text, 'Via').slice(8, 11)],
        [transport, transport.toUpperCase()],
      );
    }
  }
});

for (const tcp of ['refused', 'filtered']) {
  test(`a large request goes by UDP after all when TCP is ${tcp}`, async (t) => {
    const world = await testWorld(t);
    world.core.tcp = tcp;
    await world.register();
    const { text, transport, protected: isProtected } = world.sent('REGISTER')[1];
    assert.deepEqual(
      [text.length > 1300, transport, isProtected, headerOf(text, 'Via').slice(8, 11)],
      [true, 'udp', true, 'UDP'],
    );
  });
}

test('the unprotected port is 5060 where that is free, and is let go once registered', async (t) => {
  const world = await testWorld(t);
  const other = world.newClient();
  await world.finish(Promise.all([world.client.register(), other.register()]));
  const ports = world
    .sent('REGISTER')
    .filter((message) => !message.protected)
    .map(({ from }) => from.port);
  assert.deepEqual(
    ports.map((port) => port === 5060),
    [true, false],
  );
  assert(!world.ue.ports.has('192.0.2.2:5060'));
  await world.finish(other.close());
});

test('whatever the registration used, requests come by both transports, and responses go as TS 33.203 7.1 says', async (t) => {
  for (const registeredBy of ['udp', 'tcp']) {
    const world = await testWorld(t, { client: { transport: registeredBy } });
    await world.register();
    const { ue, pcscf } = world.events('security')[0];
    for (const [transport, from, to] of [
      ['udp', ue.portC, pcscf.portS],
      ['tcp', ue.portS, pcscf.portC],
    ]) {
      assert.equal((await world.finish(world.lab.request(IMSI, { method: 'MESSAGE', transport }))).status, 405);
      const response = world.sent('SIP/2.0 405').at(-1);
      assert.deepEqual([response.transport, response.from.port, response.to.port], [transport, from, to]);
    }
  }
});

test('an INVITE by TCP and its ACK by UDP are one transaction', async (t) => {
  const world = await testWorld(t);
  await world.register();
  await world.run(MINUTE);
  const idleTimers = world.ue.timers.size;
  const invite = rawRequest(world, 'INVITE', 'TCP', 'a');
  const connection = await world.finish(invite.port.connect(invite.to, new AbortController().signal));
  connection.listen({ data() {}, closed() {} });
  connection.write(Buffer.concat([Buffer.from('\r\n\r\n'), invite.bytes, Buffer.from('\r\n')]));
  await world.run(SECOND);
  assert.deepEqual(
    [world.sent('SIP/2.0 405').map(({ transport }) => transport), world.ue.timers.size],
    [['tcp'], idleTimers + 1],
  );
  sendRaw(rawRequest(world, 'ACK', 'UDP', 'a'));
  await world.run(SECOND);
  assert.equal(world.ue.timers.size, idleTimers);
  connection.close();
});

test('over UDP a refusal of an INVITE is repeated until its ACK, and CANCEL finds its transaction or gets 481', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const refusals = sendingTimes(world, 'SIP/2.0 405');
  sendRaw(rawRequest(world, 'INVITE', 'UDP', 'a'));
  await world.run(2 * SECOND);
  for (const [method, branch] of [
    ['CANCEL', 'a'],
    ['CANCEL', 'b'],
    ['ACK', 'a'],
  ])
    sendRaw(rawRequest(world, method, 'UDP', branch));
  await world.run(MINUTE);
  assert.equal(refusals.length, 3);
  assert.deepEqual(
    world
      .sent('SIP/2.0')
      .filter(({ text }) => text.includes('1 CANCEL'))
      .map(({ text }) => text.slice(8, 11)),
    ['200', '481'],
  );
});

test('a retransmitted request gets the same response, and a request to the unprotected port none', async (t) => {
  const world = await testWorld(t);
  world.lab.inject({ action: 'silence' });
  const registering = world.client.register().catch(() => {});
  await world.run(SECOND);
  const options = `OPTIONS sip:a@x SIP/2.0\r\nVia: SIP/2.0/UDP x;branch=z9hG4bK1\r\nFrom: <sip:a@x>\r\nTo: <sip:a@x>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n`;
  world.core.ports.get('192.0.2.1:5060').send(Buffer.from(options), { address: '192.0.2.2', port: 5060 });
  await world.finish(registering);
  assert.deepEqual(world.sent('SIP/2.0'), []);

  await world.register();
  const responses = sendingTimes(world, 'SIP/2.0 200');
  for (const _ of [1, 2]) sendRaw(rawRequest(world, 'OPTIONS', 'UDP', 'a'));
  await world.run(SECOND);
  assert.deepEqual(
    [responses.length, world.sent('SIP/2.0').filter(({ text }) => text.includes('1 OPTIONS')).length],
    [2, 1],
  );
});

test('requests that we do not serve', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const allow = ['Allow', 'OPTIONS, NOTIFY, ACK, CANCEL'];
  for (const [method, headers, status, header] of [
    ['OPTIONS', {}, 200, allow],
    ['OPTIONS', { Require: 'sec-agree, foo, bar' }, 420, ['Unsupported', 'foo, bar']],
    ['OPTIONS', { To: '<sip:a@x>;tag=1' }, 481],
    ['OPTIONS', { CSeq: '1 INFO' }, undefined],
    ['MESSAGE', {}, 405, allow],
    ['REFER', {}, 405, allow],
    ['BYE', {}, 481],
    ['NOTIFY', { Event: 'reg' }, 481],
    ['NOTIFY', { Event: 'presence' }, 489],
    ['SUBSCRIBE', { Event: 'presence' }, 489],
    ['DANCE', {}, 501],
  ]) {
    const response = await world.finish(world.lab.request(IMSI, { method, headers }).catch(() => undefined));
    assert.equal(response?.status, status, method);
    if (header) assert.equal(response.headers.get(header[0]), header[1]);
  }
  assert.equal(world.sent('SIP/2.0 400').length, 1);
});

test('an idle connection that is reset is made again, and the client stays registered', async (t) => {
  const world = await testWorld(t, { client: { transport: 'tcp' } });
  await world.register();
  for (const _ of [1, 2]) {
    world.lab.resetConnections();
    await world.run(MINUTE);
    assert.deepEqual(
      [...world.ue.connections].map(({ remote }) => remote.port),
      [6100],
    );
  }
  assert.deepEqual([world.client.state, world.sent('REGISTER').length], ['registered', 2]);
});

test('a connection that is reset under a REGISTER costs one more REGISTER', async (t) => {
  const world = await testWorld(t, { client: { transport: 'tcp' } });
  await world.register();
  world.lab.inject({ action: 'silence' });
  world.time.after(SECOND, () => world.lab.resetConnections());
  await world.finish(world.client.refresh());
  assert.deepEqual([world.events('deregistered'), world.sent('REGISTER').length], [[], 4]);
});

test('when the port pair cannot connect again, the client takes fresh ports', async (t) => {
  const world = await testWorld(t, { client: { transport: 'tcp' } });
  await world.register();
  const { portC } = world.events('security')[0].ue;
  world.ue.ports.get(`192.0.2.2:${portC}`).connect = () =>
    Promise.reject(Object.assign(new Error(), { code: 'EADDRNOTAVAIL' }));
  world.lab.resetConnections();
  await world.run(5 * SECOND);
  assert.equal(world.client.state, 'registered');
  assert.notEqual(world.events('security').at(-1).ue.portC, portC);
});

test('a flow that has been replaced keeps only the latest alive, and none between', () => {
  const flows = Array.from({ length: 4 }, () => new Flow({ client: {}, protected: true, transport: 'udp', mtu: 1500 }));
  for (const [index, flow] of flows.entries()) if (index > 0) flow.takeOverFrom(flows[index - 1]);
  const reachable = new Set([flows[0]]);
  for (const held of reachable)
    for (const value of Object.values(held ?? {})) if (typeof value === 'object') reachable.add(value);
  assert(flows.every(({ latest }) => latest === flows[3]));
  assert.deepEqual(
    flows.map((flow) => reachable.has(flow)),
    [true, false, false, true],
  );
});

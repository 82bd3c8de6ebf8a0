// The RTP port that is read at each tick, on a real socket.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { addon } from '../../src/base/addon.js';
import { openPolledPort } from '../../src/transport/polled-port.js';
import { ip } from '../support/hosts.js';

ip('link set lo up');

async function openPair(t, address, native = addon()) {
  const peer = createSocket(address.includes(':') ? 'udp6' : 'udp4').bind(0, address);
  await once(peer, 'listening');
  const heard = [];
  const port = openPolledPort(native, { address, port: 20_000 }, undefined, (bytes, from, age) =>
    heard.push({ text: bytes.toString(), from, age }),
  );
  t.after(() => {
    port.close();
    peer.close();
  });
  const send = (text) => new Promise((resolve) => peer.send(text, port.local.port, address, resolve));
  // The kernel turns its stamping on in the background.
  await sleep(100);
  return { peer, peerEnd: { address, port: peer.address().port }, port, heard, send };
}

for (const address of ['127.0.0.1', '::1']) {
  test(`on ${address}, datagrams wait for the poll, which tells who sent each and when`, async (t) => {
    const { peer, peerEnd, port, heard, send } = await openPair(t, address);
    const before = performance.now();
    await send('first');
    await sleep(60);
    await send('second');
    await sleep(30);
    assert.deepEqual(heard, []);
    port.poll();
    const [first, second] = heard;
    assert.deepEqual([first.text, second.text, first.from], ['first', 'second', peerEnd]);
    assert(second.age > 15 && first.age > second.age + 30 && first.age <= performance.now() - before + 1);

    port.send(Buffer.from('back'), peerEnd);
    const [bytes, from] = await once(peer, 'message');
    assert.deepEqual([bytes.toString(), from.port], ['back', port.local.port]);
  });
}

test('a calendar clock that is set forward makes no datagram older than the last poll', async (t) => {
  const receiveFrom = (...details) =>
    addon()
      .receiveFrom(...details)
      ?.with(3, 3_600_000);
  const { port, heard, send } = await openPair(
    t,
    '127.0.0.1',
    Object.create(addon(), { receiveFrom: { value: receiveFrom } }),
  );
  const before = performance.now();
  port.poll();
  await send('late');
  await sleep(20);
  port.poll();
  assert(heard[0].age > 0 && heard[0].age <= performance.now() - before);
});

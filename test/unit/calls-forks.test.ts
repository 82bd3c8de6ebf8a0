// Forks and early media.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { serialiseRtp } from '../../src/media/rtp/packet.js';
import { collect } from '../support/audio.js';
import { peerSdp, portOf } from '../support/media.js';
import { FAR, farEnd, pcma, qos, RELIABLE, tagIn } from '../support/virtual/far-end.js';
import { headerOf, MINUTE } from '../support/virtual/world.js';

const pcmu = (lines) => peerSdp('RTP/AVP 0', lines);

async function sendAudio({ core, time }, invite, port, count = 10) {
  const socket = await core.network.openDatagramPort({ address: FAR, port }, () => {});
  for (let sequence = 0; sequence < count; sequence++, await time.run(20)) {
    const fields = { payloadType: 8, marker: false, ssrc: port, sequence, timestamp: 160 * sequence };
    socket.send(serialiseRtp({ ...fields, payload: Buffer.alloc(160, 0xaa) }), {
      address: '192.0.2.2',
      port: portOf(invite),
    });
  }
  await time.run(200);
  socket.close();
}

test('a compact 183 that only supports 100rel gets no PRACK, and its early media plays', async (t) => {
  const world = await farEnd(t);
  const { far, dial, finish } = world;
  const { invite, call } = await dial();
  const heard = collect(call.audio);
  const early = new Promise((resolve) => call.on('earlyMedia', resolve));
  far.reply(invite, 183, { lines: ['k: 100rel', 'RSeq: 1', 'c: application/sdp'], body: pcma() });
  await finish(early);
  await sendAudio(world, invite, 5004);
  assert(heard().some((byte) => byte !== 0));
  assert.equal(call.statistics.packetsSent, 0);
  await far.expectNo('PRACK');
  far.reply(invite, 200);
  await finish(call.answered);
  await world.run(100);
  assert(call.statistics.packetsSent > 0);
});

test('early media that P-Early-Media bars is not played until it is authorised', async (t) => {
  const world = await farEnd(t);
  const { invite, call } = await world.dial();
  const heard = collect(call.audio);
  world.far.reply(invite, 183, { lines: ['P-Early-Media: inactive'], body: pcma() });
  await sendAudio(world, invite, 5004);
  world.far.reply(invite, 180);
  await sendAudio(world, invite, 5004);
  assert.equal(heard().length, 0);
  await world.far.dialogOf(invite).ask('UPDATE', { lines: ['P-Early-Media: sendonly, gated'] });
  await sendAudio(world, invite, 5004);
  assert(heard().length > 0);
});

test('of two forks the first to answer wins with its own media, and the other is released', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { tag: 'a', lines: RELIABLE(1), body: pcma() });
  far.reply(invite, 183, { tag: 'b', lines: RELIABLE(50), body: peerSdp('RTP/AVP 0') });
  const pracks = [await far.next('PRACK'), await far.next('PRACK')];
  assert.deepEqual(
    pracks.map((prack) => `${tagIn(prack, 'To')} ${headerOf(prack, 'RAck')}`),
    ['a 1 1 INVITE', 'b 50 1 INVITE'],
  );
  for (const prack of pracks) far.reply(prack, 200);
  assert.equal(call.codec, 'PCMU');
  far.reply(invite, 200, { tag: 'a' });
  far.reply(invite, 200, { tag: 'b' });
  await finish(call.answered);
  assert.deepEqual([tagIn(await far.next('ACK'), 'To'), tagIn(await far.next('ACK'), 'To')], ['a', 'b']);
  const bye = await far.next('BYE');
  assert.deepEqual([tagIn(bye, 'To'), call.codec, call.state], ['b', 'PCMA', 'active']);
  far.reply(bye, 200);
  assert.match(await far.dialogOf(invite, 'b').ask('BYE'), /^SIP\/2.0 481/);
  assert.equal(call.state, 'active');
});

test('a 199 returns the media to the fork that is left', async (t) => {
  const { dial, far, run } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { tag: 'a', body: pcma() });
  far.reply(invite, 183, { tag: 'b', body: peerSdp('RTP/AVP 0') });
  far.reply(invite, 199, { tag: 'b' });
  await run(100);
  assert.equal(call.codec, 'PCMA');
});

test('a fork that is barred or unusable does not take the media from one that is authorised', async (t) => {
  const { dial, far, run } = await farEnd(t);
  const { invite, call } = await dial();
  far.reply(invite, 183, { tag: 'tone', lines: ['P-Early-Media: sendonly'], body: pcmu() });
  far.reply(invite, 183, { tag: 'barred', lines: ['P-Early-Media: inactive'], body: pcma() });
  far.reply(invite, 183, { tag: 'silent', body: pcma() });
  far.reply(invite, 183, { tag: 'odd', lines: RELIABLE(1), body: peerSdp('RTP/AVP 18', qos('none', 'none')) });
  await run(100);
  assert.deepEqual([call.state, call.codec], ['calling', 'PCMU']);
});

test('a 200 may return to the SDP from before an announcement', async (t) => {
  const { dial, far, finish } = await farEnd(t);
  const { invite, call } = await dial();
  for (const [status, body] of [
    [183, pcma()],
    [183, pcmu()],
    [200, pcma()],
  ])
    far.reply(invite, status, { body });
  await finish(call.answered);
  assert.equal(call.codec, 'PCMA');
});

test('the winner keeps its media and its SRTP suite, whatever becomes of the UPDATEs', async (t) => {
  const { dial, far, finish, run } = await farEnd(t, { srtp: 'required' });
  const { invite, call } = await dial();
  const updates = [];
  for (const [tag, format, suite] of [
    ['a', 8, '1 AES_CM_128_HMAC_SHA1_80'],
    ['b', 0, '2 AES_CM_128_HMAC_SHA1_32'],
  ]) {
    const body = peerSdp(`RTP/SAVP ${format}`, [
      `a=crypto:${suite} inline:${tag.repeat(40)}`,
      ...qos('sendrecv', 'none'),
    ]);
    far.reply(invite, 183, { tag, lines: RELIABLE(1, 'precondition'), body });
    far.reply(await far.next('PRACK'), 200);
    updates.push(await far.next('UPDATE'));
  }
  far.reply(invite, 200, { tag: 'a' });
  await finish(call.answered);
  for (const update of updates) far.reply(update, 500);
  await run(100);
  assert.deepEqual([call.state, call.codec, call.isSecure], ['active', 'PCMA', true]);
});

test('a queue that plays before the answer is not given up', async (t) => {
  const world = await farEnd(t);
  const { invite, call } = await world.dial();
  world.far.reply(invite, 183, { body: pcma() });
  await sendAudio(world, invite, 5004);
  await world.run(4.1 * MINUTE);
  assert.equal(call.state, 'calling');
});

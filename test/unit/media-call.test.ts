// Two sessions that talk to each other in virtual time.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startTicker } from '../../src/media/ticker.js';
import { babble, collect, similarity } from '../support/audio.js';
import { mediaWorld } from '../support/media.js';
import { VirtualTime } from '../support/virtual/time.js';

const G711 = { codecs: ['PCMA'], sampleRate: 8000 };
const near = (actual, expected, margin) =>
  assert(Math.abs(actual - expected) <= margin, `${actual} is not ${expected}`);

test('the measure of similarity tells a delayed copy from another voice and from silence', () => {
  const voice = babble(2, 8000);
  assert(similarity(voice, Buffer.concat([Buffer.alloc(9000), voice]), 8000) > 0.999);
  assert(similarity(voice, babble(2, 8000, 2), 8000) < 0.5);
  assert.equal(similarity(voice, Buffer.alloc(32_000), 8000), 0);
});

test('speech crosses SRTP between streams of different rates', async (t) => {
  const { call, time } = mediaWorld(t);
  const { caller, callee } = await call(
    { codecs: ['PCMU'], srtp: 'required' },
    { codecs: ['PCMU'], srtp: 'optional', sampleRate: 48_000 },
  );
  const [voice, heard] = [babble(1), collect(callee.audio)];
  caller.audio.write(voice);
  await time.run(1200);
  assert(caller.isSecure && callee.isSecure);
  assert(similarity(voice, heard(), 16_000, 48_000) > 0.99);
});

test('with 5% loss and 60 ms of jitter speech and digits go on, and the delay falls again afterwards', async (t) => {
  const { call, time, wire } = mediaWorld(t);
  const { caller, callee } = await call(G711);
  Object.assign(wire, { loss: 0.05, jitter: 60, duplication: 0.02 });
  const [voice, heard, digits] = [babble(4, 8000), collect(callee.audio), []];
  callee.on('dtmf', (digit) => digits.push(digit));
  caller.audio.write(voice);
  await time.run(4200);
  assert(similarity(voice, heard(), 8000) > 0.9);
  await time.finish(caller.sendDtmf('1100*#,abcd9'));
  await time.run(8000);
  assert.equal(digits.join(''), '1100*#ABCD9');
  const { packetsLost, packetsLate, jitter, bufferDelay, framesConcealed } = callee.statistics;
  near(packetsLost / caller.statistics.packetsSent, 0.05, 0.02);
  near(framesConcealed, packetsLost, 10);
  near(jitter, 20, 8);
  near(bufferDelay, 80, 20);
  assert(packetsLate < 5);
  assert(caller.statistics.remotePacketsLost > 0);
  Object.assign(wire, { loss: 0, jitter: 0 });
  await time.run(12_000);
  assert(callee.statistics.bufferDelay <= 60);
  near(caller.statistics.roundTrip, 20, 0.1);
});

test('writing is paced, and an unread stream stops growing', async (t) => {
  const { call, time } = mediaWorld(t);
  const { caller, callee } = await call(G711);
  assert.equal(caller.audio.write(Buffer.alloc(48_001)), false);
  await time.finish(new Promise((resolve) => caller.audio.end(resolve)));
  near(time.now, 3000, 40);
  assert.equal(callee.audio.readableLength, 32_000);
  const ended = new Promise((resolve) => callee.audio.on('end', resolve).resume());
  callee.close();
  await time.finish(ended, 100);
});

test('a hold stops one way and is no timeout, but a peer that vanishes is one', async (t) => {
  const { call, time, wire } = mediaWorld(t);
  const { caller, callee } = await call({ format: 'encoded' });
  const timeouts = [];
  for (const session of [caller, callee]) session.on('timeout', () => timeouts.push(time.now));
  const offer = (direction) => caller.applyAnswer(callee.createAnswer(caller.createOffer(direction), 'sendrecv'));
  const cutOff = assert.rejects(callee.sendDtmf('123'), { code: 'dtmf-unavailable' });
  offer('sendonly');
  await cutOff;
  callee.audio.write({ codec: 'AMR-WB', data: Buffer.alloc(18, 4) });
  wire.loss = 1;
  await time.run(35_000);
  assert.equal(callee.statistics.packetsSent, 0);
  offer('sendrecv');
  await time.run(65_000);
  assert.deepEqual(timeouts, [65_000, 65_000]);
});

test('ticks keep to their grid when timers are late, and skip a long stall', async () => {
  const time = new VirtualTime();
  const ticks = [];
  let timers = 0;
  const clock = {
    now: () => time.now,
    after: (delay, action) => time.after(delay + (++timers === 51 ? 1007 : 7), action),
  };
  const stop = startTicker(clock, (at) => ticks.push(at));
  await time.run(2050);
  stop();
  assert.deepEqual(ticks, [...Array.from({ length: 50 }, (_, i) => 20 * (i + 1)), 2020, 2040]);
});

test('a digit that has come since the last tick is still reported at close', async (t) => {
  const { call, time } = mediaWorld(t);
  const { caller, callee } = await call(G711);
  const digits = [];
  callee.on('dtmf', (digit) => digits.push(digit));
  caller.sendDtmf('5').catch(() => {});
  const sentBefore = caller.statistics.packetsSent;
  while (caller.statistics.packetsSent === sentBefore) await time.run(1);
  await time.run(15);
  assert.deepEqual(digits, []);
  callee.close();
  assert.deepEqual(digits, ['5']);
});

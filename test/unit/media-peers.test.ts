// One session against a scripted peer.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { packAmr, unpackAmr } from '../../src/media/codecs/amr-payload.js';
import { LAWS } from '../../src/media/codecs/g711.js';
import { toSamples } from '../../src/media/pcm.js';
import { collect, tone } from '../support/audio.js';
import { hex } from '../support/fixtures.js';
import { mediaWorld, PEER, peerSdp } from '../support/media.js';

const ENCODED = { format: 'encoded' };
const PCM = { codecs: ['PCMA', 'PCMU'], sampleRate: 8000 };
const WIDEBAND = { codec: 'AMR-WB' };
const wideband = (fmtp, ...lines) => [
  'RTP/AVP 100 101',
  ['a=rtpmap:100 AMR-WB/16000', `a=fmtp:100 ${fmtp}`, 'a=rtpmap:101 telephone-event/16000', ...lines],
];
const speech = (mark) => Buffer.concat([hex('04'), Buffer.alloc(16, mark), hex('00')]);
const SID = hex('4c0102030405');
const marked = (mark, fields) => ({ payload: Buffer.alloc(160, mark), ...fields });
const marks = (frames) => frames.filter(({ data }) => data.length > 0).map(({ data }) => data[1]);
const range = (count, first = 0) => Array.from({ length: count }, (_, i) => first + i);

test('frames are sent two to a packet at ptime 40, with no NO_DATA and a marker on each talkspurt', async (t) => {
  const { answered, time } = mediaWorld(t);
  const { session, far } = await answered(ENCODED, ...wideband('max-red=0', 'a=ptime:40'));
  session.requestMode(2);
  const frames = [speech(1), speech(2), speech(3), SID, hex('7c'), hex('7c'), speech(4)];
  for (const data of frames) session.audio.write({ ...WIDEBAND, data });
  await time.run(300);
  const [first] = far.packets;
  assert.deepEqual(
    far.packets.map(({ marker, timestamp, payload }) => [
      marker,
      timestamp - first.timestamp,
      unpackAmr(WIDEBAND, payload),
    ]),
    [
      [true, 0, { modeRequest: 2, frames: frames.slice(0, 2) }],
      [false, 640, { modeRequest: 2, frames: frames.slice(2, 4) }],
      [true, 1920, { modeRequest: 2, frames: frames.slice(6) }],
    ],
  );
  assert.throws(() => session.requestMode(9), { code: 'invalid-option' });
  session.audio.write({ ...WIDEBAND, data: hex('0400') });
  assert.equal((await once(session.audio, 'error'))[0].code, 'audio-invalid');
});

test('a mode request is obeyed within the mode set and b=AS, by neighbours and every second frame', async (t) => {
  const { answered, time } = mediaWorld(t);
  const fmtp = 'mode-set=0,2,4,8;mode-change-period=2;mode-change-neighbor=1';
  const { session, far } = await answered(ENCODED, ...wideband(fmtp, 'b=AS:35'));
  const changes = [];
  session.on('mode', (mode) => changes.push([time.now, mode]));
  assert.equal(session.statistics.sendMode, 4);
  for (const modeRequest of [1, 12, 15]) {
    far.send({ payloadType: 100, payload: packAmr(WIDEBAND, { modeRequest, frames: [speech(0)] }) });
    await time.run(200);
  }
  assert.deepEqual(changes, [
    [20, 2],
    [60, 0],
    [420, 2],
    [460, 4],
  ]);
});

test('each payload type has its own framing, and redundant frames make up for lost packets', async (t) => {
  const { answered, time } = mediaWorld(t);
  const lines = ['a=rtpmap:100 AMR-WB/16000', 'a=rtpmap:102 AMR-WB/16000', 'a=fmtp:102 octet-align=1'];
  const { session, far } = await answered(ENCODED, 'RTP/AVP 100 102', lines);
  const heard = collect(session.audio);
  for (const i of range(20)) {
    const isOctetAligned = i >= 10;
    const payload = packAmr({ ...WIDEBAND, isOctetAligned }, { modeRequest: 15, frames: [speech(i), speech(i + 1)] });
    if (i % 5 !== 3) far.send({ payloadType: isOctetAligned ? 102 : 100, timestamp: 320 * i, payload });
    await time.run(20);
  }
  await time.run(200);
  assert.deepEqual(marks(heard()), range(21));
});

test("a digit is sent at the codec's rate, with one timestamp and three ends", async (t) => {
  const { answered, time } = mediaWorld(t);
  const { session, far } = await answered(ENCODED, ...wideband('max-red=0'));
  await time.finish(session.sendDtmf('#'));
  const payloads = ['0b0a0140', '0b0a0280', '0b0a03c0', '0b0a0500', '0b8a0640', '0b8a0640', '0b8a0640'];
  assert.deepEqual(
    far.packets.map(({ payloadType, marker, timestamp, payload }) => [payloadType, marker, timestamp, payload]),
    payloads.map((payload, i) => [101, i === 0, far.packets[0].timestamp, hex(payload)]),
  );
  await assert.rejects(session.sendDtmf('1x'), { code: 'invalid-option' });
  session.createAnswer(peerSdp('RTP/AVP 0'), 'sendrecv');
  await assert.rejects(session.sendDtmf('1'), { code: 'dtmf-unavailable' });
});

test('G.711 in packets of 10 or 30 ms comes out sample for sample', async (t) => {
  for (const ptime of [10, 30]) {
    const { answered, time } = mediaWorld(t);
    const { session, far } = await answered(PCM, 'RTP/AVP 8');
    const heard = collect(session.audio);
    const bytes = Buffer.from(range(2400).map((i) => i % 251));
    await far.stream(300 / ptime, (i) => ({ payload: bytes.subarray(i * ptime * 8, (i + 1) * ptime * 8) }), ptime);
    await time.run(100);
    assert.deepEqual([...toSamples(heard()).subarray(0, 2400)], [...bytes].map(LAWS.PCMA.expand));
  }
});

test('a lost G.711 packet is filled with the tone around it, and a long gap fades to silence', async (t) => {
  const { answered, time } = mediaWorld(t);
  const { session, far } = await answered(PCM, 'RTP/AVP 8');
  const heard = collect(session.audio);
  const samples = toSamples(tone(125, 1, 8000));
  await far.stream(10, (i) => ({
    payload: Buffer.from(samples.subarray(160 * i, 160 * i + 160).map(LAWS.PCMA.compress)),
  }));
  await time.run(200);
  const played = toSamples(heard());
  assert(range(80, 1600).every((i) => Math.abs(played[i] - samples[i]) < 300));
  assert.deepEqual(played.subarray(2100, 2400), new Int16Array(300));
});

test('a new source, a jump in timestamps, and a new address and codec are all followed', async (t) => {
  const { answered, peer, time } = mediaWorld(t);
  const { session, far } = await answered(ENCODED, 'RTP/AVP 8');
  const heard = collect(session.audio);
  const phases = [
    { ssrc: 1, first: 2 ** 32 - 800 },
    { ssrc: 2, first: 9e8 },
    { ssrc: 2, first: 5 },
  ];
  for (const [n, { ssrc, first }] of phases.entries()) {
    await far.stream(10, (i) => marked(10 * n + i, { ssrc, timestamp: (first + 160 * i) >>> 0 }));
    await time.run(100);
  }
  const elsewhere = { address: '192.0.2.201', port: 6000 };
  const moved = await peer(session.createAnswer(peerSdp('RTP/AVP 0', [], elsewhere), 'sendrecv'), elsewhere);
  session.audio.write({ codec: 'PCMU', data: Buffer.alloc(160) });
  far.send(marked(99));
  await moved.stream(10, (i) => marked(30 + i, { payloadType: 0 }));
  await time.run(100);
  assert.deepEqual(marks(heard()), range(40));
  assert.deepEqual([far.packets.length, moved.packets.length, heard().at(-1).codec], [0, 1, 'PCMU']);
});

test('only one port of the peer is heard, and garbage is counted and dropped', async (t) => {
  const { answered, peer, time } = mediaWorld(t);
  const { session, answer, far } = await answered(ENCODED, 'RTP/AVP 8');
  const heard = collect(session.audio);
  const [first, second] = [await peer(answer, { ...PEER, port: 7000 }), await peer(answer, { ...PEER, port: 7002 })];
  const stranger = await peer(answer, { ...PEER, address: '192.0.2.66' });
  stranger.send(marked(66));
  for (const offset of [0, 1]) far.sendBytes(hex('80c800'), offset);
  far.send(marked(67, { payloadType: 18 }));
  await first.stream(5, (i) => {
    if (i > 0) second.send(marked(68, { ssrc: 8 }));
    return marked(i);
  });
  await time.run(100);
  assert.deepEqual(marks(heard()), range(5));
  assert.equal(session.statistics.packetsDiscarded, 8);
});

test('nothing flows before start, early media only comes in, and starved audio is silence', async (t) => {
  const { open, peer, time } = mediaWorld(t);
  const session = await open(PCM);
  const far = await peer(session.createOffer('sendrecv'));
  session.applyAnswer(peerSdp('RTP/AVP 8'));
  await far.stream(10, marked);
  assert.equal(session.audio.readableLength, 0);
  session.start('receive');
  await far.stream(10, marked);
  assert(session.audio.readableLength > 0);
  assert.equal(far.packets.length, 0);
  session.start('both');
  await time.run(1010);
  const [first] = far.packets;
  assert.deepEqual(
    far.packets.map(({ at, timestamp, payload }) => [at - first.at, timestamp - first.timestamp, payload]),
    range(50).map((i) => [20 * i, 160 * i, Buffer.alloc(160, 0xd5)]),
  );
});

test("a sender's fast or slow clock does not build up delay or starve the buffer", async (t) => {
  for (const interval of [19.8, 20.2]) {
    const { session, far } = await mediaWorld(t).answered(ENCODED, 'RTP/AVP 8');
    await far.stream(1500, (i) => marked(1, { timestamp: 160 * i }), interval);
    const { bufferDelay, packetsLate } = session.statistics;
    assert(bufferDelay < 120 && packetsLate === 0, `${bufferDelay} ms, ${packetsLate} late`);
  }
});

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { hostOf } from '../../src/client/host.js';
import { amrDecoder, amrEncoder } from '../../src/media/codecs/amr-coder.js';
import { FRAME_TIME } from '../../src/media/codecs/formats.js';
import { MediaSession } from '../../src/media/media-session.js';
import type { MediaHost } from '../../src/media/types.js';
import type { Network } from '../../src/transport/network.js';
import { cpuMicroseconds, percentile, report } from '../support/figure.js';
import { nextOutput, programPath, start } from '../support/processes.js';

const [RATE, MODE] = [16_000, 8];
const SAMPLES = (RATE * FRAME_TIME) / 1000;
const [WARM_UP_FRAMES, FRAMES] = [1000, 1500];

/** A voice-like buzz whose pitch and loudness wander. */
const AUDIO = Int16Array.from({ length: (WARM_UP_FRAMES + FRAMES + 100) * SAMPLES }, (_, index) => {
  const time = index / RATE;
  const phase = 2 * Math.PI * (140 * time + 3 * Math.sin(5 * time));
  return 3000 * (1.2 + Math.sin(17 * time)) * (Math.sin(phase) + Math.sin(3 * phase) / 2 + Math.sin(7 * phase) / 3);
});

/** Microseconds of CPU for each frame time, once warm. */
async function cpuPerFrame(): Promise<number> {
  await sleep(WARM_UP_FRAMES * FRAME_TIME);
  const before = cpuMicroseconds();
  await sleep(FRAMES * FRAME_TIME);
  return (cpuMicroseconds() - before) / FRAMES;
}

/** A frame is encoded and decoded every 20 ms, and nothing else is done. */
async function codecAlone(): Promise<number> {
  const [encoder, decoder] = [amrEncoder('AMR-WB', false), amrDecoder('AMR-WB')];
  let frames = 0;
  const timer = setInterval(() => {
    decoder.decode(encoder.encode(AUDIO.subarray(frames * SAMPLES, ++frames * SAMPLES), MODE));
  }, FRAME_TIME);
  const cpu = await cpuPerFrame();
  clearInterval(timer);
  // setInterval drifts.
  return (cpu * (WARM_UP_FRAMES + FRAMES)) / frames;
}

function hostThatNotes(sendTimes: number[]): MediaHost {
  const host = hostOf({});
  const openDatagramPort: Network['openDatagramPort'] = async (...details) => {
    const port = await host.network.openDatagramPort(...details);
    if (port.local.port % 2 === 1) return port;
    return {
      ...port,
      send(bytes, to): void {
        port.send(bytes, to);
        sendTimes.push(performance.now());
      },
    };
  };
  return { ...host, network: { ...host.network, openDatagramPort }, localAddress: '127.0.0.1' };
}

/** PCM goes in, to a mirror as RTP, back through the jitter buffer, and out as PCM. */
async function call(): Promise<{ cpu: number; lateness: number[] }> {
  const mirror = await nextOutput(start(process.execPath, [programPath('programs/mirror')]));
  const sendTimes: number[] = [];
  const session = await MediaSession.open(hostThatNotes(sendTimes), { codecs: ['AMR-WB'] });
  session.applyAnswer(session.createOffer('sendrecv').replace(/m=audio \d+/, `m=audio ${mirror}`));
  let bytesHeard = 0;
  session.audio.on('data', (chunk: Buffer) => (bytesHeard += chunk.length));
  session.audio.write(Buffer.from(AUDIO.buffer));
  session.start('both');
  const cpu = await cpuPerFrame();
  const { sendMode, receiveMode, packetsLost } = session.statistics;
  session.close();
  assert.deepEqual([sendMode, receiveMode, packetsLost], [MODE, MODE, 0]);
  assert(bytesHeard / 2 / SAMPLES > 0.99 * (WARM_UP_FRAMES + FRAMES));
  const offsets = sendTimes.map((time, index) => time - index * FRAME_TIME);
  const earliest = Math.min(...offsets);
  return { cpu, lateness: offsets.map((offset) => offset - earliest) };
}

const codec = await codecAlone();
const { cpu, lateness } = await call();
report(
  {
    name: 'media',
    value: cpu / codec,
    target: 2,
    detail: `${cpu.toFixed(0)} µs a frame; the codec ${codec.toFixed(0)} µs`,
  },
  {
    name: 'media-lateness',
    value: percentile(lateness, 0.99),
    target: 5,
    detail: 'ms within which 99% of packets left',
  },
);

import assert from 'node:assert/strict';
import { hostOf } from '../../src/client/host.js';
import { FRAME_TIME } from '../../src/media/codecs/formats.js';
import { MediaSession } from '../../src/media/media-session.js';
import type { MediaHost } from '../../src/media/types.js';
import type { Network } from '../../src/transport/network.js';
import { percentile, report } from '../support/figure.js';
import { AUDIO, cpuPerFrame, FRAMES, MODE, SAMPLES, WARM_UP_FRAMES } from '../support/frames.js';
import { nextOutput, programPath, start } from '../support/processes.js';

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
async function call(): Promise<{ cpu: [cold: number, warm: number]; lateness: number[] }> {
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

// At the same time, so that a change in the machine's load falls on both alike.
const codecAlone = nextOutput(start(process.execPath, [programPath('programs/codec')]));
const [{ cpu, lateness }, codecOutput] = await Promise.all([call(), codecAlone]);
const [cold, warm] = cpu;
const [coldCodec, warmCodec]: typeof cpu = JSON.parse(codecOutput);
report(
  {
    name: 'media',
    value: warm / warmCodec,
    target: 2,
    detail: `${warm.toFixed(0)} µs a frame; the codec ${warmCodec.toFixed(0)} µs; ${(cold / coldCodec).toFixed(2)}× in the first minute`,
  },
  {
    name: 'media-lateness',
    value: percentile(lateness, 0.99),
    target: 5,
    detail: 'ms within which 99% of packets left',
  },
);

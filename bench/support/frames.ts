// What both sides of the media row share.
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAME_TIME } from '../../src/media/codecs/formats.js';
import { cpuMicroseconds } from './figure.js';

const RATE = 16_000;
export const MODE = 8;
export const SAMPLES = (RATE * FRAME_TIME) / 1000;
export const [WARM_UP_FRAMES, FRAMES] = [1000, 1500];

/** A voice-like buzz whose pitch and loudness wander. */
export const AUDIO = Int16Array.from({ length: (WARM_UP_FRAMES + FRAMES + 100) * SAMPLES }, (_, index) => {
  const time = index / RATE;
  const phase = 2 * Math.PI * (140 * time + 3 * Math.sin(5 * time));
  return 3000 * (1.2 + Math.sin(17 * time)) * (Math.sin(phase) + Math.sin(3 * phase) / 2 + Math.sin(7 * phase) / 3);
});

/** Microseconds of CPU for each frame time, once warm. */
export async function cpuPerFrame(): Promise<number> {
  await sleep(WARM_UP_FRAMES * FRAME_TIME);
  const before = cpuMicroseconds();
  await sleep(FRAMES * FRAME_TIME);
  return (cpuMicroseconds() - before) / FRAMES;
}

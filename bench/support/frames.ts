// What both sides of the media row share.
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAME_TIME } from '../../src/media/codecs/formats.js';
import { cpuMicroseconds } from './figure.js';

const RATE = 16_000;
export const MODE = 8;
export const SAMPLES = (RATE * FRAME_TIME) / 1000;
/** At 50 calls a second, V8 takes a minute to finish compiling. */
export const WARM_UP_FRAMES = 3000;
export const FRAMES = 1500;

/** A voice-like buzz whose pitch and loudness wander. */
export const AUDIO = Int16Array.from({ length: (WARM_UP_FRAMES + FRAMES + 100) * SAMPLES }, (_, index) => {
  const time = index / RATE;
  const phase = 2 * Math.PI * (140 * time + 3 * Math.sin(5 * time));
  return 3000 * (1.2 + Math.sin(17 * time)) * (Math.sin(phase) + Math.sin(3 * phase) / 2 + Math.sin(7 * phase) / 3);
});

async function cpuOver(frames: number): Promise<number> {
  const before = cpuMicroseconds();
  await sleep(frames * FRAME_TIME);
  return (cpuMicroseconds() - before) / frames;
}

/** Microseconds of CPU for each frame time. */
export async function cpuPerFrame(): Promise<[cold: number, warm: number]> {
  return [await cpuOver(WARM_UP_FRAMES), await cpuOver(FRAMES)];
}

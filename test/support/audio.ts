// Sounds to send, and a measure of how well they arrived. All audio is s16le mono PCM in a Buffer.
import { execFileSync } from 'node:child_process';
import { finished } from 'node:stream/promises';
import { toBytes, toSamples } from '../../src/media/pcm.js';
import { resample } from '../../src/media/resampler.js';
import { parseWav } from '../../src/media/wav-reader.js';
import { createWavWriter } from '../../src/media/wav-writer.js';
import { seededRandom } from './virtual/time.js';

const RATE = 8000;
const ENVELOPE_STEP = 40;
const SEGMENT = RATE / 4;
/** How far a jitter buffer may shift one segment against the whole. */
const SLACK = RATE / 8;

/** Needs espeak-ng. */
export function speak(text, rate = 16000) {
  const { samples, sampleRate } = parseWav(execFileSync('espeak-ng', ['--stdout', text]));
  return toBytes(resample(samples, sampleRate, rate));
}

/** `audio` is at 16 kHz, and the file at `rate`. */
export async function writeWav(path, audio, rate = 16000) {
  await finished((await createWavWriter(path, rate)).end(toBytes(resample(toSamples(audio), 16000, rate))));
}

export function tone(frequency, seconds, rate) {
  const sample = (_, i) => Math.round(10_000 * Math.sin((2 * Math.PI * frequency * i) / rate));
  return toBytes(Int16Array.from({ length: seconds * rate }, sample));
}

/** Syllables with a gliding pitch, where espeak-ng cannot be assumed. */
export function babble(seconds, rate = 16000, seed = 1) {
  const random = seededRandom(seed);
  const samples = new Int16Array(seconds * rate);
  for (let start = 0, phase = 0; start < samples.length; ) {
    const length = Math.round((random.between(120, 300) * rate) / 1000);
    const [pitch, glide] = [random.between(100, 240), random.between(-40, 40)];
    const harmonics = Array.from({ length: 8 }, () => 3000 * random.fraction());
    for (let i = 0; i < length; i++) {
      phase += (2 * Math.PI * (pitch + (glide * i) / length)) / rate;
      const voice = harmonics.reduce((sum, level, n) => sum + level * Math.sin((n + 1) * phase), 0);
      samples[start + i] = voice * Math.sin((Math.PI * i) / length);
    }
    start += length;
  }
  return toBytes(samples);
}

function dot(a, b, offset) {
  let sum = 0;
  const end = Math.min(a.length, b.length - offset);
  for (let i = Math.max(0, -offset); i < end; i++) sum += a[i] * b[i + offset];
  return sum;
}

function envelope(samples) {
  return Float64Array.from({ length: samples.length / ENVELOPE_STEP }, (_, i) => {
    const part = samples.subarray(i * ENVELOPE_STEP, (i + 1) * ENVELOPE_STEP);
    return Math.sqrt(dot(part, part, 0));
  });
}

function overallLag(sent, heard) {
  const [a, b] = [envelope(sent), envelope(heard)];
  let best = { lag: 0, score: 0 };
  for (let lag = -a.length; lag < b.length; lag++) {
    const score = dot(a, b, lag);
    if (score > best.score) best = { lag, score };
  }
  return best.lag * ENVELOPE_STEP;
}

/**
 * The correlation of the waveforms, from 0 to 1, whatever the delay and volume. Each quarter second of `sent` is
 * aligned by itself and weighted by its loudness. Unrelated speech scores under 0.5.
 */
export function similarity(sent, heard, rate = 16000, heardRate = rate) {
  const a = resample(toSamples(sent), rate, RATE);
  const b = resample(toSamples(heard), heardRate, RATE);
  const lag = overallLag(a, b);
  let [total, weights] = [0, 0];
  for (let start = 0; start < a.length; start += SEGMENT) {
    const segment = a.subarray(start, start + SEGMENT);
    const first = start + lag - SLACK;
    const squared = (index) => (b[index] ?? 0) ** 2;
    let energy = segment.reduce((sum, _, i) => sum + squared(first + i), 0);
    let best = 0;
    for (let at = first; at <= first + 2 * SLACK; at++) {
      if (energy > 0) best = Math.max(best, dot(segment, b, at) / Math.sqrt(energy));
      energy += squared(at + segment.length) - squared(at);
    }
    total += best;
    weights += Math.sqrt(dot(segment, segment, 0));
  }
  return total / weights;
}

/** Reads a stream from now on. Returns how to get all that it has given. */
export function collect(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  return () => (stream.readableObjectMode ? chunks : Buffer.concat(chunks));
}

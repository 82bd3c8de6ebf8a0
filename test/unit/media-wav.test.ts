import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { toSamples } from '../../src/media/pcm.js';
import { Resampler, resample } from '../../src/media/resampler.js';
import { parseWav, readWav } from '../../src/media/wav-reader.js';
import { createWavWriter } from '../../src/media/wav-writer.js';
import { tone } from '../support/audio.js';
import { hex, temporaryFolder } from '../support/fixtures.js';

const text = (words) => Buffer.from(words).toString('hex');
const wav = (format, data) =>
  hex(
    `${text('RIFF')}00000000${text('WAVELIST')}01000000aa00${text('fmt ')}10000000${format}${text('data')}ffffffff${data}`,
  );
const format = (tag, channels, bits) => `${tag}00${channels}00401f0000000000000000${bits}00`;
const level = (samples) =>
  10 * Math.log10(samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length / 5e7);

test('WAV samples of each width are read, and channels are mixed', () => {
  for (const [tag, channels, bits, data] of [
    ['01', '01', '08', 'c040'],
    ['01', '02', '10', '00600020 00c000c0 00'],
    ['01', '01', '18', '000040 0000c0'],
    ['03', '01', '20', '0000003f 000000bf'],
  ]) {
    const recording = parseWav(wav(format(tag, channels, bits), data.replaceAll(' ', '')));
    assert.deepEqual(recording, { sampleRate: 8000, samples: Int16Array.of(16_384, -16_384) });
  }
});

test('what is no usable WAV file is named, with the reason', async (t) => {
  const good = wav(format('01', '01', '10'), '');
  for (const [bytes, message] of [
    [Buffer.from('ID3'), /x.wav is not a WAV/],
    [good.subarray(0, 36), /fmt chunk/],
    [good.subarray(0, -3), /no data chunk/],
    [wav(format('55', '01', '10'), ''), /format 85/],
    [wav(format('01', '00', '10'), ''), /0 channels/],
  ]) {
    assert.throws(() => parseWav(bytes, 'x.wav'), { code: 'audio-invalid', message });
  }
  const nowhere = join(temporaryFolder(t), 'absent/x.wav');
  await assert.rejects(readWav(nowhere, 8000), { code: 'audio-invalid', message: /Cannot read .*ENOENT/ });
  await assert.rejects(createWavWriter(nowhere, 8000), { code: 'audio-invalid', message: /Cannot write .*ENOENT/ });
});

for (const ending of ['end', 'destroy']) {
  test(`a recording is readable while open, and has its sizes after ${ending}()`, async (t) => {
    const path = join(temporaryFolder(t), 'call.wav');
    const sound = tone(440, 1, 8000);
    const writer = await createWavWriter(path, 8000);
    await new Promise((resolve) => writer.write(sound, resolve));
    assert.deepEqual(await readWav(path, 8000), sound);
    await once(writer[ending](), 'close');
    const file = readFileSync(path);
    assert.deepEqual([file.length, file.readUInt32LE(4), file.readUInt32LE(40)], [16_044, 16_036, 16_000]);
  });
}

test('resampling keeps the speech band and removes what would alias', () => {
  for (const [from, to] of [
    [44_100, 8000],
    [16_000, 8000],
    [8000, 48_000],
    [22_050, 16_000],
  ]) {
    const convert = (frequency) => resample(toSamples(tone(frequency, 0.2, from)), from, to).subarray(400, -400);
    assert(Math.abs(level(convert(3200))) < 0.1, `${from} to ${to}`);
    if (from > to) assert(level(convert(0.54 * to)) < -65, `${from} to ${to}`);
  }
  const ideal = toSamples(tone(3000, 0.2, 48_000));
  const error = resample(toSamples(tone(3000, 0.2, 8000)), 8000, 48_000).map((sample, i) => sample - ideal[i]);
  assert(level(error.subarray(400, -400)) < -65);
});

test('resampling in pieces gives the same as in one go', () => {
  const input = toSamples(tone(997, 0.1, 44_100));
  const resampler = new Resampler(44_100, 16_000);
  const cuts = [0, 1, 2, 2, 500, 501, 3000, input.length];
  const pieces = cuts.slice(1).flatMap((end, i) => [...resampler.process(input.subarray(cuts[i], end))]);
  assert.deepEqual(pieces, [...new Resampler(44_100, 16_000).process(input)]);
});

import { ImsError, toImsError } from '../base/errors.js';
import { MEBIBYTE, readAtMost } from '../base/limited-file.js';
import { LAWS } from './codecs/g711.js';
import { toBytes } from './pcm.js';
import { isSampleRate, resample } from './resampler.js';

export interface Recording {
  sampleRate: number;
  /** Mono. */
  samples: Int16Array;
}

const EXTENSIBLE = 0xfffe;
const MOST_MEBIBYTES = 1024;

/** By format tag and bytes in a sample, each scaled to 16 bits. */
const SAMPLE_READERS: Record<string, (bytes: Buffer, at: number) => number> = {
  '1/1': (bytes, at) => (bytes.readUInt8(at) - 128) * 256,
  '1/2': (bytes, at) => bytes.readInt16LE(at),
  '1/3': (bytes, at) => bytes.readIntLE(at, 3) / 256,
  '1/4': (bytes, at) => bytes.readInt32LE(at) / 65536,
  '3/4': (bytes, at) => bytes.readFloatLE(at) * 32768,
  '3/8': (bytes, at) => bytes.readDoubleLE(at) * 32768,
  '6/1': (bytes, at) => LAWS.PCMA.expand(bytes.readUInt8(at)),
  '7/1': (bytes, at) => LAWS.PCMU.expand(bytes.readUInt8(at)),
};

function chunksOf(file: Buffer): { format?: Buffer; data?: Buffer } {
  let format: Buffer | undefined;
  for (let at = 12; at + 8 <= file.length; ) {
    const id = file.toString('latin1', at, at + 4);
    const size = file.readUInt32LE(at + 4);
    const body = file.subarray(at + 8, at + 8 + size);
    // A writer that was cut off, or wrote to a pipe, leaves a size of zero or one that is too large.
    if (id === 'data') return { format, data: size === 0 ? file.subarray(at + 8) : body };
    if (id === 'fmt ') format = body;
    at += 8 + size + (size % 2);
  }
  return { format };
}

/** Mixes the channels down to one. `name` is for errors. */
export function parseWav(file: Buffer, name = 'The audio'): Recording {
  const invalid = (problem: string) => new ImsError('audio-invalid', `${name} ${problem}`);
  if (file.toString('latin1', 0, 4) !== 'RIFF' || file.toString('latin1', 8, 12) !== 'WAVE') {
    throw invalid('is not a WAV file');
  }
  const { format, data } = chunksOf(file);
  if (!format || format.length < 16) throw invalid('has no complete fmt chunk');
  if (!data) throw invalid('has no data chunk');
  const tag = format.readUInt16LE(format.readUInt16LE(0) === EXTENSIBLE && format.length >= 26 ? 24 : 0);
  const channels = format.readUInt16LE(2);
  const sampleRate = format.readUInt32LE(4);
  const bits = format.readUInt16LE(14);
  const width = Math.ceil(bits / 8);
  const read = SAMPLE_READERS[`${tag}/${width}`];
  if (!read) throw invalid(`is in format ${tag} with ${bits} bits, which is not PCM, floating point or G.711`);
  if (channels === 0 || !isSampleRate(sampleRate)) throw invalid(`claims ${channels} channels at ${sampleRate} Hz`);
  const samples = new Int16Array(Math.floor(data.length / (width * channels))).map((_, index) => {
    let sum = 0;
    for (let channel = 0; channel < channels; channel++) sum += read(data, (index * channels + channel) * width);
    return Math.max(-32768, Math.min(32767, Math.round(sum / channels)));
  });
  return { sampleRate, samples };
}

/** A whole file as s16le mono PCM at `sampleRate`. */
export async function readWav(path: string, sampleRate: number): Promise<Buffer> {
  try {
    const file = await readAtMost(path, MOST_MEBIBYTES * MEBIBYTE);
    if (!file) throw new ImsError('audio-invalid', `${path} is larger than ${MOST_MEBIBYTES} MiB`);
    const recording = parseWav(file, path);
    return toBytes(resample(recording.samples, recording.sampleRate, sampleRate));
  } catch (error) {
    throw toImsError(error, 'audio-invalid', `Cannot read ${path}`);
  }
}

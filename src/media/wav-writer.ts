import { type FileHandle, open } from 'node:fs/promises';
import { Writable } from 'node:stream';
import { errnoOf, toImsError } from '../base/errors.js';

const HEADER_SIZE = 44;
/** Readers take this for "to the end of the file", so a recording that was cut off still plays. */
const UNKNOWN_SIZE = 0xffff_ffff;

function header(sampleRate: number, dataSize: number): Buffer {
  const bytes = Buffer.alloc(HEADER_SIZE);
  bytes.write('RIFF');
  bytes.writeUInt32LE(Math.min(dataSize + HEADER_SIZE - 8, UNKNOWN_SIZE), 4);
  bytes.write('WAVEfmt ', 8);
  bytes.writeUInt32LE(16, 16);
  // PCM, one channel.
  bytes.writeUInt16LE(1, 20);
  bytes.writeUInt16LE(1, 22);
  bytes.writeUInt32LE(sampleRate, 24);
  bytes.writeUInt32LE(sampleRate * 2, 28);
  bytes.writeUInt16LE(2, 32);
  bytes.writeUInt16LE(16, 34);
  bytes.write('data', 36);
  bytes.writeUInt32LE(Math.min(dataSize, UNKNOWN_SIZE), 40);
  return bytes;
}

/** Takes s16le mono PCM. The header gets its sizes when the stream ends or is destroyed, before `close`. */
export async function createWavWriter(path: string, sampleRate: number): Promise<Writable> {
  const failure = (error: unknown) => toImsError(error, 'audio-invalid', `Cannot write ${path}`);
  let file: FileHandle | undefined;
  try {
    file = await open(path, 'w');
    await file.writeFile(header(sampleRate, UNKNOWN_SIZE));
  } catch (error) {
    await file?.close();
    throw failure(error);
  }
  const opened = file;
  let size = 0;
  let writing: Promise<void> = Promise.resolve();
  let closing: Promise<void> | undefined;
  const mendAndClose = async (): Promise<void> => {
    try {
      await writing;
      await opened.write(header(sampleRate, size), 0, HEADER_SIZE, 0);
    } catch (error) {
      // A pipe cannot be rewound.
      if (errnoOf(error) !== 'ESPIPE') throw failure(error);
    } finally {
      await opened.close();
    }
  };
  const close = (): Promise<void> => {
    closing ??= mendAndClose();
    return closing;
  };
  return new Writable({
    write(chunk: Buffer, _encoding, done) {
      writing = opened.writeFile(chunk).then(
        () => {
          size += chunk.length;
          done();
        },
        (error) => done(failure(error)),
      );
    },
    final: (done) => void close().then(() => done(), done),
    destroy: (error, done) =>
      void close().then(
        () => done(error),
        (failed) => done(error ?? failed),
      ),
  });
}

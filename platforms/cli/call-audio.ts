// What `--play` and `--record` name: a WAV file, or with `-` raw PCM on standard input or output.
import { once } from 'node:events';
import { type Duplex, Readable, type Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { readWav } from '../../src/media/wav-reader.js';
import { createWavWriter } from '../../src/media/wav-writer.js';

export interface AudioFlags {
  play?: string;
  record?: string;
  sampleRate: 8000 | 16000 | 48000;
}

export class CallAudio {
  private constructor(
    private readonly source: Readable | undefined,
    private readonly sink: Writable | undefined,
  ) {}

  /** Before there is a call, so that a bad file rings nobody. */
  static async open({ play, record, sampleRate }: AudioFlags): Promise<CallAudio> {
    const source = play === '-' ? process.stdin : play ? Readable.from([await readWav(play, sampleRate)]) : undefined;
    const sink = record === '-' ? process.stdout : record ? await createWavWriter(record, sampleRate) : undefined;
    // A full disk is told by close().
    sink?.on('error', () => {});
    return new CallAudio(source, sink);
  }

  record(audio: Duplex): void {
    if (this.sink) audio.pipe(this.sink, { end: false });
  }

  /** Resolves when all has been sent. Undefined if there is nothing to play. */
  play(audio: Duplex): Promise<unknown> | undefined {
    return this.source && once(this.source.pipe(audio), 'finish');
  }

  async close(): Promise<void> {
    const { source, sink } = this;
    source?.destroy();
    if (sink && sink !== process.stdout) await finished(sink.end());
  }
}

// Carries the audio of calls to and from one page.
import { ImsError } from '../../src/base/errors.js';
import { toBytes, toSamples } from '../../src/media/pcm.js';
import type { Call } from '../../src/services/call/index.js';
import { MOST_SAMPLES } from './protocol.js';

/** In the stream's own high-water marks of 40 ms. What waits in it is heard that much later for the rest of the call. */
const MOST_BACKLOG = 4;

/** Two microphones in one stream would be chopped together. */
const taken = new WeakSet<Call>();

export class AudioRelay {
  private readonly open = new Map<unknown, { call: Call; release(): void }>();

  constructor(private readonly play: (id: string, samples: Int16Array) => void) {}

  start(call: Call): void {
    const { id, audio } = call;
    this.stop(id);
    if (taken.has(call)) throw refusal("Another window has this call's audio", 'Close the audio there first.');
    if (audio.readableObjectMode) throw refusal('The call carries codec frames', "Give Calls the format 'pcm'.");
    const onData = (chunk: Buffer): void => this.play(id, toSamples(chunk));
    const onEnd = (): void => this.stop(id);
    // What nobody heard until now would only delay the rest.
    if (!audio.readableFlowing) while (audio.read() !== null);
    audio.on('data', onData).resume();
    call.on('ended', onEnd);
    taken.add(call);
    const release = (): void => {
      audio.off('data', onData);
      call.off('ended', onEnd);
      taken.delete(call);
    };
    this.open.set(id, { call, release });
  }

  /** Both arguments are as the page sent them. */
  capture(id: unknown, samples: unknown): void {
    const call = this.open.get(id)?.call;
    // Before the answer it would wait in the stream, and then be played to the other end.
    if (call?.state !== 'active' || !(samples instanceof Int16Array) || samples.length > MOST_SAMPLES) return;
    const { audio } = call;
    if (audio.writable && audio.writableLength < MOST_BACKLOG * audio.writableHighWaterMark) {
      audio.write(toBytes(samples));
    }
  }

  stop(id: unknown): void {
    this.open.get(id)?.release();
    this.open.delete(id);
  }

  stopAll(): void {
    for (const id of [...this.open.keys()]) this.stop(id);
  }
}

function refusal(problem: string, hint: string): ImsError {
  return new ImsError('invalid-state', problem, { hint });
}

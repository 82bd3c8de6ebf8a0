// A call's PCM, both ways, on a connection of its own.
import type { Socket } from 'node:net';
import type { Call } from '../../../src/services/call/index.js';

const holders = new WeakMap<Call, () => void>();

/** The newest connection wins, so that a program that has hung cannot keep a call's audio from its successor. */
export function joinAudio(call: Call, socket: Socket, head: Buffer): void {
  const { audio } = call;
  const release = (): void => {
    call.off('ended', release);
    audio.unpipe(socket);
    socket.off('close', release).unpipe(audio);
    socket.destroy();
  };
  holders.get(call)?.();
  holders.set(call, release);
  call.on('ended', release);
  socket.on('close', release);
  // What arrived while nobody listened would be heard as delay for the rest of the call.
  while (audio.readableLength > 0) audio.read();
  audio.pipe(socket, { end: false });
  if (head.length > 0) audio.write(head);
  // A program that has no more to say may go on listening.
  socket.pipe(audio, { end: false });
  if (call.state === 'ended') release();
}

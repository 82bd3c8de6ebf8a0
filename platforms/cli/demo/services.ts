// The demo's SMS and call.
import { setTimeout as sleep } from 'node:timers/promises';
import { type ImsClient, ImsError } from '../../../src/index.js';
import { ECHO_NUMBER } from '../../../src/lab/services/echo.js';
import { SMSC_NUMBER } from '../../../src/lab/services/sms-centre.js';
import { toBytes, toSamples } from '../../../src/media/pcm.js';
import { Calls } from '../../../src/services/call/index.js';
import { type ReceivedSms, Sms } from '../../../src/services/sms/index.js';
import { ladderNote } from '../../../src/trace/ladder.js';
import { type OutputOptions, quoted, show } from '../output.js';

const RATE = 16000;
const LOUDNESS = 8000;
const PATIENCE = 20_000;

export function addServices(client: ImsClient): { sms: Sms; calls: Calls } {
  // The demo leaves nothing on disk.
  const records = new Map<string, string>();
  const store = {
    entries: async () => records,
    put: async (key: string, value: string) => void records.set(key, value),
    delete: async (key: string) => void records.delete(key),
  };
  return { sms: new Sms(client, { smsc: SMSC_NUMBER, store }), calls: new Calls(client) };
}

function inTime<T>(awaited: Promise<T>, what: string): Promise<T> {
  const late = sleep(PATIENCE, undefined, { ref: false }).then(() => {
    throw new ImsError('not-delivered', `${what} did not come back from the lab`);
  });
  return Promise.race([awaited, late]);
}

export async function text(sms: Sms, ownNumber: string, flags: OutputOptions): Promise<void> {
  const arriving = new Promise<ReceivedSms>((resolve) => sms.once('message', resolve));
  await sms.send(ownNumber, 'Hello from ims-ue');
  const received = await inTime(arriving, 'The SMS');
  show(flags, 'sms', received, ladderNote(`SMS from ${received.from}: ${quoted(received.text ?? '')}`));
}

/** Sends a tone, and hangs up when half a second of it has come back. */
export async function callEcho(calls: Calls, flags: OutputOptions): Promise<void> {
  const call = await calls.dial(ECHO_NUMBER);
  await call.answered;
  const tone = Int16Array.from({ length: RATE }, (_, at) => LOUDNESS * Math.sin((2 * Math.PI * 440 * at) / RATE));
  let heard = 0;
  const echoed = new Promise<void>((resolve) =>
    call.audio.on('data', (chunk: Buffer) => {
      const samples = toSamples(chunk);
      if (samples.some((sample) => sample > LOUDNESS / 2)) heard += samples.length;
      if (heard >= RATE / 2) resolve();
      // Some may be lost on a busy machine.
      else if (call.audio.writableLength === 0) call.audio.write(toBytes(tone));
    }),
  );
  call.audio.write(toBytes(tone));
  await inTime(echoed, 'The tone');
  const { codec, statistics } = call;
  const words = `A tone came back from the echo number in ${codec}: ${statistics?.packetsReceived} RTP packets`;
  show(flags, 'call', { codec, statistics }, ladderNote(words));
  await call.hangUp();
}

import { refuse } from '../../../src/client/checks.js';
import { toBytes, toSamples } from '../../../src/media/pcm.js';
import { dialledNumber, numberIn, uriFor } from '../../../src/registration/addressing.js';
import { isEmergencyUrn } from '../../../src/services/call/emergency.js';
import { type Call, Calls } from '../../../src/services/call/index.js';
import { callSettings } from '../../../src/services/call/options.js';
import { formatDuration } from '../duration.js';
import { pause } from '../signals.js';
import { type Bench, type Case, Unmet } from './cases.js';

const RATE = 16000;
/** Above comfort noise: about 36 dB below full scale. */
const AUDIBLE = 500;
/** In samples. */
const SOUND_WANTED = RATE / 2;
const LISTENING_SECONDS = 8;

function checkTarget(to: string): void {
  const number = dialledNumber(to) ?? numberIn(uriFor(to, 'invalid'));
  if (isEmergencyUrn(to) || callSettings({}).emergencyNumbers.includes(number ?? '')) {
    refuse('--call-to is an emergency number, which an unattended test must not dial');
  }
}

/** Plays a tone, so that an echo service has something to return. Resolves with whether enough sound came. */
async function listen(call: Call): Promise<boolean> {
  const tone = (_: unknown, at: number): number => 8000 * Math.sin((2 * Math.PI * 440 * at) / RATE);
  call.audio.write(toBytes(Int16Array.from({ length: LISTENING_SECONDS * RATE }, tone)));
  const done = new AbortController();
  let heard = 0;
  void call.ended.then(() => done.abort());
  call.audio.on('data', (chunk: Buffer) => {
    const samples = toSamples(chunk);
    if (samples.some((sample) => sample > AUDIBLE)) heard += samples.length;
    if (heard >= SOUND_WANTED) done.abort();
  });
  await pause(LISTENING_SECONDS * 1000, done.signal);
  return heard >= SOUND_WANTED;
}

/** Call before registering, so that the network learns that this is a voice device. */
export function call({ client, flags: { callTo = '' } }: Bench): Case {
  checkTarget(callTo);
  const calls = new Calls(client);
  return async (signal) => {
    const start = performance.now();
    const placed = await calls.dial(callTo);
    signal.addEventListener('abort', () => void placed.hangUp());
    // Early media is dropped, so that a ringing tone does not count.
    placed.audio.resume();
    await placed.answered;
    const setUp = formatDuration(performance.now() - start);
    const hasSound = await listen(placed);
    const { codec, statistics } = placed;
    await placed.hangUp();
    const { error } = await placed.ended;
    if (error) throw error;
    const packets = `${statistics?.packetsReceived} RTP packets came and ${statistics?.packetsLost} were lost`;
    if (hasSound) return `Answered after ${setUp} in ${codec}, with sound: ${packets}`;
    const hint = statistics?.packetsReceived
      ? 'Call a number that echoes or speaks.'
      : 'Check that UDP passes between the addresses in the SDP, and that the voice bearer came up.';
    throw new Unmet(`It was answered, but no sound was heard: ${packets}`, hint);
  };
}

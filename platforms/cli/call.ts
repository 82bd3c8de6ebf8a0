import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { refuse } from '../../src/client/checks.js';
import type { Call, CallEnd, Calls, CallsOptions, DialOptions } from '../../src/services/call/index.js';
import type { AudioFlags, CallAudio } from './call-audio.js';
import { collectList, wholeNumber } from './client-options.js';
import { addCommonOptions, type CommonFlags, stayRegistered, withClient } from './open-client.js';
import { describeParty, printToStandardError, show } from './output.js';

interface CallFlags
  extends CommonFlags,
    AudioFlags,
    Pick<CallsOptions, 'srtp' | 'edgeSecurity' | 'octetAlign' | 'preconditions'>,
    Pick<DialOptions, 'anonymous' | 'location'> {
  codec?: string[];
  dtmf?: string;
  duration?: number;
}

/** After the last of --play, for the reply or the echo to arrive. */
const TAIL = 1000;
/** A longer timer would fire at once. */
const LONGEST_DURATION = 2_000_000;

const ENDINGS: Partial<Record<CallEnd['reason'], string>> = {
  'hung-up': 'Hung up',
  'remote-hung-up': 'The other end hung up',
  'answered-elsewhere': 'Answered on another device',
};

function position(text: string): DialOptions['location'] {
  if (!/^-?[\d.]+,-?[\d.]+(,[\d.]+)?$/.test(text)) throw new InvalidArgumentError('It must be like 48.85,2.29,50.');
  const [latitude = 0, longitude = 0, radius] = text.split(',').map(Number);
  return { latitude, longitude, radius };
}

function addCallOptions(command: Command): Command {
  return addCommonOptions(command)
    .optionsGroup('The call:')
    .option('--play <file>', 'send a WAV file, or with - raw PCM from standard input, and then hang up')
    .option('--record <file>', 'to a WAV file, or with - as raw PCM to standard output')
    .option('--sample-rate <hz>', 'of raw PCM (s16le, mono) and recordings: 8000, 16000 or 48000', wholeNumber, 16000)
    .option('--dtmf <digits>', 'send these once it is answered; a comma pauses')
    .option('--duration <seconds>', 'hang up this long after the answer, whatever --play does', wholeNumber)
    .option('--codec <names>', 'of AMR-WB, AMR, PCMA and PCMU, in order', collectList)
    .option('--octet-align', 'offer octet-aligned AMR too')
    .addOption(new Option('--srtp <use>', 'encrypt the audio').choices(['off', 'optional', 'required']))
    .option('--edge-security', 'ask for SRTP as far as the access edge')
    .option('--no-preconditions', 'do not negotiate QoS preconditions');
}

export function addCallCommands(program: Command): void {
  addCallOptions(program.command('call'))
    .description('make a voice call')
    .argument('<number>', 'a number, user@host, URI or emergency service URN')
    .option('--anonymous', 'withhold our identity')
    .option('--location <latitude,longitude[,metres]>', 'for an emergency call', position)
    .addHelpText(
      'after',
      '\nWith a microphone and speaker:\n  arecord -q -t raw -f S16_LE -r 16000 | ims-ue call NUMBER … --play - --record - | aplay -q -f S16_LE -r 16000',
    )
    .action((number: string, flags: CallFlags) =>
      run(flags, (calls) => () => calls.dial(number, { anonymous: flags.anonymous, location: flags.location })),
    );
  addCallOptions(program.command('answer'))
    .description('wait for a voice call, answer it, and exit when it ends')
    .action((flags: CallFlags) =>
      run(flags, (calls) => {
        const incoming = new Promise<Call>((resolve) => calls.once('incoming', resolve));
        return () => incoming;
      }),
    );
}

/** `prepare` runs before the registration, and what it returns after. */
async function run(flags: CallFlags, prepare: (calls: Calls) => () => Promise<Call>): Promise<void> {
  const { play, record, dtmf, duration = 0, codec, srtp, edgeSecurity, octetAlign, preconditions, sampleRate } = flags;
  if (dtmf !== undefined && !/^[\d*#A-D,]+$/i.test(dtmf)) refuse('--dtmf takes 0-9, *, #, A-D and commas');
  if (duration > LONGEST_DURATION) refuse(`--duration must be at most ${LONGEST_DURATION}`);
  if (play && record && play !== '-' && resolve(play) === resolve(record)) refuse('--record would overwrite --play');
  if (record === '-') printToStandardError();
  const [{ Calls }, { CallAudio }] = await Promise.all([
    import('../../src/services/call/index.js'),
    import('./call-audio.js'),
  ]);
  await withClient(flags, async (client, signal) => {
    const codecs = codec?.map((name) => name.toUpperCase()) as CallsOptions['codecs'];
    const begin = prepare(
      new Calls(client, { codecs, srtp, edgeSecurity, octetAlign, preconditions, sampleRate, maxCalls: 1 }),
    );
    const audio = await CallAudio.open(flags);
    try {
      await client.register({ signal });
      const interrupted = stayRegistered(client, signal);
      const call = await Promise.race([begin(), interrupted]);
      if (call) await converse(call, audio, flags, interrupted);
    } finally {
      await audio.close();
    }
  });
}

function narrate(call: Call, flags: CallFlags): void {
  const { direction, remote } = call;
  show(
    flags,
    'call',
    { direction, remote },
    `${direction === 'outgoing' ? 'Calling' : 'Call from'} ${describeParty(remote)}`,
  );
  call.on('state', (state) => {
    const { codec, isSecure } = call;
    if (state === 'ringing') show(flags, 'ringing', {}, 'Ringing');
    if (state === 'active')
      show(flags, 'answered', { codec, isSecure }, `Answered, in ${codec}${isSecure ? ' over SRTP' : ''}`);
  });
  call.on('dtmf', (digit) => show(flags, 'dtmf', { digit }, `Digit ${digit}`));
  call.on('hold', (hold) => show(flags, 'hold', hold, hold.isHeldByRemote ? 'On hold' : 'No longer on hold'));
}

async function converse(call: Call, audio: CallAudio, flags: CallFlags, interrupted: Promise<void>): Promise<void> {
  const { dtmf, duration } = flags;
  const pause = (milliseconds: number): Promise<void> => sleep(milliseconds, undefined, { ref: false });
  const talk = async (): Promise<unknown> => {
    await (call.direction === 'incoming' ? call.answer() : call.answered);
    const limit = duration === undefined ? undefined : pause(duration * 1000);
    if (dtmf) await call.sendDtmf(dtmf);
    const played = audio.play(call.audio);
    return limit ?? played?.then(() => pause(TAIL)) ?? call.ended;
  };
  narrate(call, flags);
  audio.record(call.audio);
  try {
    await Promise.race([talk(), call.ended, interrupted]);
  } catch (error) {
    // The end of the call says it better.
    if (call.state !== 'ended') throw error;
  }
  await call.hangUp();
  const { error, ...end } = await call.ended;
  const { statistics } = call;
  const figures = `${statistics?.packetsReceived} packets came and ${statistics?.packetsLost} were lost`;
  show(flags, 'ended', { ...end, statistics }, `${ENDINGS[end.reason] ?? `Ended (${end.reason})`}: ${figures}`);
  if (error) throw error;
}

import type { Command } from 'commander';
import { ImsClient, ImsError, type SimAdapter } from '../../src/index.js';
import { addClientOptions, type ClientFlags, optionsFromFlags } from './client-options.js';
import { type OutputOptions, showEvents } from './output.js';
import { addRecordingOptions, Recorder, type RecordingFlags } from './recording/recorder.js';
import { untilInterrupted } from './signals.js';
import { addSimOptions, mncLengthFromFlags, openSimFromFlags, type SimFlags } from './sim-options.js';

export type CommonFlags = Partial<SimFlags> & ClientFlags & OutputOptions & RecordingFlags;

interface Adjustments {
  /** Stands between the client and the SIM. */
  wrapSim?(sim: SimAdapter): SimAdapter;
  /** For a command that tells the story itself: events are shown only with --trace or --json. */
  isQuiet?: boolean;
}

export function addOutputOptions(command: Command): Command {
  command.option('--trace', 'show the SIP messages too').option('--json', 'print a JSON line for each event');
  return addRecordingOptions(command);
}

/** The flags of every command that registers. */
export function addCommonOptions(command: Command): Command {
  addSimOptions(command.optionsGroup('The SIM:'), { isRequired: false });
  return addOutputOptions(addClientOptions(command));
}

/** Runs `work` with a client whose events are shown and recorded, and closes it however that ends. */
export async function withClient(
  flags: CommonFlags,
  work: (client: ImsClient, signal: AbortSignal, recorder: Recorder) => Promise<void>,
  { wrapSim = (sim) => sim, isQuiet }: Adjustments = {},
): Promise<void> {
  const { json, trace } = flags;
  const options = await optionsFromFlags(flags);
  const sim = flags.sim === undefined ? undefined : wrapSim(await openSimFromFlags({ ...flags, sim: flags.sim }));
  const recorder = new Recorder(flags);
  let client: ImsClient;
  try {
    client = new ImsClient(recorder.tap({ ...options, sim, mncLength: mncLengthFromFlags(flags) }));
  } catch (error) {
    await sim?.close?.();
    throw error;
  }
  if (!isQuiet || json || trace) showEvents(client, { json, trace });
  recorder.watch(client);
  await untilInterrupted((signal) =>
    recorder.during(() => work(client, signal, recorder).finally(() => client.close())).finally(() => client.close()),
  );
}

/** Stops waiting for the network when interrupted. What was sent may still arrive. */
export function unlessInterrupted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = (): void => reject(new ImsError('aborted', 'Interrupted before the network had answered'));
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', stop));
  });
}

/** Resolves when interrupted, and rejects if the client gives up first. */
export function stayRegistered(client: ImsClient, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal.aborted || client.state === 'idle') resolve();
    signal.addEventListener('abort', () => resolve());
    client.once('failed', ({ error }) => reject(error));
    // An emergency registration just expires.
    client.on('state', ({ state }) => state === 'idle' && queueMicrotask(resolve));
  });
}

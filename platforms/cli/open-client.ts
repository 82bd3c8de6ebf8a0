import type { Command } from 'commander';
import { ImsClient, ImsError } from '../../src/index.js';
import { addClientOptions, type ClientFlags, optionsFromFlags } from './client-options.js';
import { type OutputOptions, showEvents } from './output.js';
import { untilInterrupted } from './signals.js';
import { addSimOptions, mncLengthFromFlags, openSimFromFlags, type SimFlags } from './sim-options.js';

export type CommonFlags = Partial<SimFlags> & ClientFlags & OutputOptions;

/** The flags of every command that registers. */
export function addCommonOptions(command: Command): Command {
  addSimOptions(command.optionsGroup('The SIM:'), { isRequired: false });
  return addClientOptions(command)
    .option('--trace', 'show the SIP messages too')
    .option('--json', 'print a JSON line for each event');
}

/** Runs `work` with a client whose events are shown, and closes it however that ends. */
export async function withClient(
  flags: CommonFlags,
  work: (client: ImsClient, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const options = await optionsFromFlags(flags);
  const sim = flags.sim === undefined ? undefined : await openSimFromFlags({ ...flags, sim: flags.sim });
  let client: ImsClient;
  try {
    client = new ImsClient({ ...options, sim, mncLength: mncLengthFromFlags(flags) });
  } catch (error) {
    await sim?.close?.();
    throw error;
  }
  showEvents(client, { json: flags.json, trace: flags.trace });
  await untilInterrupted((signal) => work(client, signal).finally(() => client.close()));
}

/** Stops waiting for the network when interrupted. What was sent may still arrive. */
export function unlessInterrupted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = (): void => reject(new ImsError('aborted', 'Interrupted before the network had answered'));
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    work.then(resolve, reject);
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

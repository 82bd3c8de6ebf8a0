import type { Command } from 'commander';
import { addNetworkOptions, positiveNumber, wholeNumber } from './client-options.js';
import type { LoadFlags } from './load/run.js';
import { addOutputOptions } from './open-client.js';
import { mncLengthOption, SUBSCRIBERS_HELP } from './subscribers.js';

const EXAMPLES = `
Example:
  ims-ue load cards.csv --pcscf 192.0.2.1 --rate 50 --hold 60

It de-registers them at the same rate, when interrupted too. Use it only on a network that is yours to load.`;

export function addLoadCommand(program: Command): void {
  const command = program
    .command('load')
    .description("register a file's subscribers at a given rate, each with its own SAs, and show the latencies")
    .argument('<subscribers>', SUBSCRIBERS_HELP)
    .option('--rate <number>', 'registrations to start each second', positiveNumber, 10)
    .option('--count <number>', 'take only so many, from the top (default: all)', wholeNumber)
    .option('--hold <seconds>', 'stay registered so long after the last one', wholeNumber, 0)
    .addOption(mncLengthOption());
  addOutputOptions(addNetworkOptions(command))
    .addHelpText('after', EXAMPLES)
    .action(async (path: string, flags: LoadFlags) => (await import('./load/run.js')).runLoad(path, flags));
}

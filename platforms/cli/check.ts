import { Argument, type Command } from 'commander';
import type { CheckFlags } from './check/cases.js';
import { positiveNumber } from './client-options.js';
import { addCommonOptions } from './open-client.js';

/** In the order in which they run by default. */
export const CASE_NAMES = ['register', 'refresh', 'resynchronise', 'sms', 'call', 'deregister'] as const;
export type CaseName = (typeof CASE_NAMES)[number];

const EXAMPLES = `
Examples:
  ims-ue check --sim pcsc --pcscf 192.0.2.1 --junit results.xml
  ims-ue check sms call --sim pcsc --sms-to +15550000042 --call-to +15550000043

An SMS is sent and a call is made only to a number that you give.`;

export function addCheckCommand(program: Command): void {
  addCommonOptions(program.command('check'))
    .description('run test cases with your SIM against your network')
    .addArgument(new Argument('[cases...]', 'to run in this order (default: all)').choices(CASE_NAMES))
    .option('--junit <file>', 'write the results as JUnit XML')
    .option('--sms-to <number>', "for the case sms; if it is the SIM's own, the SMS must come back too")
    .option('--smsc <number>', "the SMS centre (default: the SIM's)")
    .option('--smsc-uri <uri>', 'its SIP or tel URI, if that is not its number')
    .option('--call-to <number>', 'for the case call: one that answers and makes a sound, such as an echo service')
    .option('--timeout <seconds>', 'for each case', positiveNumber, 180)
    .addHelpText('after', EXAMPLES)
    .action(async (names: CaseName[], flags: CheckFlags) => {
      const { runCases } = await import('./check/run.js');
      await runCases(names.length > 0 ? names : CASE_NAMES, { ...flags, areNamed: names.length > 0 });
    });
}

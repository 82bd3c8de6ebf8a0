import type { Command } from 'commander';
import { ImsError } from '../../src/index.js';
import { identityOf } from '../../src/sim/identity.js';
import { deviceNamed } from '../../src/sim/open-sim.js';
import { printable } from '../../src/trace/trace.js';
import { print, printJson, printNotice } from './output.js';
import { addSimOptions, mncLengthFromFlags, openSimFromFlags, type SimFlags } from './sim-options.js';
import { type Row, reportOf, rowsOf } from './sim-report.js';

const EXAMPLES = `
Examples:
  ims-ue sim --sim pcsc
  ims-ue sim --sim at:/dev/ttyUSB2 --json
  ims-ue sim --sim cards.csv --imsi 001010000000042

A card's PIN is taken from IMS_UE_PIN, or else asked for at the terminal.`;

export function addSimCommand(program: Command): void {
  addSimOptions(program.command('sim'))
    .description("show a SIM's identities, where each came from, and its PIN state; never a key")
    .option('--json', 'print one JSON object')
    .addHelpText('after', EXAMPLES)
    .action(showSim);
}

function printRow([name, value, source]: Row): void {
  print(`${name.padEnd(8)}${printable(value)}${source ? `  (${source})` : ''}`);
}

async function showSim(flags: SimFlags & { json?: boolean }): Promise<void> {
  const sim = await openSimFromFlags(flags);
  try {
    const profile = await sim.readProfile();
    const mncLength = mncLengthFromFlags(flags) ?? profile.mncLength;
    const identity = identityOf({ ...profile, mncLength }, ({ message }) => printNotice(message));
    const report = reportOf(profile, identity, deviceNamed(flags.sim) !== undefined);
    if (flags.json) printJson(report);
    else rowsOf(report).forEach(printRow);
  } catch (error) {
    // The PIN state is all that a locked card shows.
    if (!flags.json && error instanceof ImsError && error.code.startsWith('pin-')) {
      const { code, triesLeft = 'unknown' } = error;
      printRow(['PIN', code === 'pin-blocked' ? 'blocked' : `required; tries left: ${triesLeft}`]);
    }
    throw error;
  } finally {
    await sim.close?.();
  }
}

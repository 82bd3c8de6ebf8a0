import type { Command } from 'commander';
import { identityOf } from '../../src/sim/identity.js';
import { printable } from '../../src/trace/trace.js';
import { print, printJson, printNotice } from './output.js';
import { addSimOptions, mncLengthFromFlags, openSimFromFlags, type SimFlags } from './sim-options.js';

export function addSimCommand(program: Command): void {
  addSimOptions(program.command('sim'))
    .description('show the identities that a SIM would register with; never a key')
    .option('--json', 'print one JSON object')
    .action(showSim);
}

async function showSim(flags: SimFlags & { json?: boolean }): Promise<void> {
  const sim = await openSimFromFlags(flags);
  try {
    const profile = await sim.readProfile();
    const mncLength = mncLengthFromFlags(flags) ?? profile.mncLength;
    const identity = identityOf({ ...profile, mncLength }, ({ message }) => printNotice(message));
    if (flags.json) return printJson({ imsi: profile.imsi, ...identity, imei: profile.imei });
    const rows = [
      ['IMSI', profile.imsi ?? 'none'],
      ['IMPI', identity.impi],
      ...identity.impus.map((impu) => ['IMPU', impu]),
      ['Domain', identity.domain],
      ['Source', identity.application === 'isim' ? 'the ISIM' : 'derived from the IMSI'],
    ];
    for (const [name = '', value = ''] of rows) print(`${name.padEnd(8)}${printable(value)}`);
  } finally {
    await sim.close?.();
  }
}

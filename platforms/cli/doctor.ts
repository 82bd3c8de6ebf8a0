import type { Command } from 'commander';
import { addCommonOptions, type CommonFlags } from './open-client.js';

const EXAMPLES = `
Examples:
  ims-ue doctor
  ims-ue doctor --sim pcsc --pcscf 192.0.2.1

Give it the flags that you would give to register. With a SIM or an account it registers once, and de-registers.`;

export function addDoctorCommand(program: Command): void {
  addCommonOptions(program.command('doctor'))
    .description('check this host, the SIM and the path to the P-CSCF, and say how to fix what is wrong')
    .addHelpText('after', EXAMPLES)
    .action(async (flags: CommonFlags) => (await import('./doctor/examine.js')).examine(flags));
}

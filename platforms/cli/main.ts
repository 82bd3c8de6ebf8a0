#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { version } from '../../package.json';
import { addCallCommands } from './call.js';
import { addCheckCommand } from './check.js';
import { addDaemonCommand } from './daemon.js';
import { addDemoCommand } from './demo.js';
import { addDoctorCommand } from './doctor.js';
import { addLabCommand } from './lab.js';
import { addLoadCommand } from './load.js';
import { addMessageCommand } from './message.js';
import { printFailure } from './output.js';
import { addRegisterCommand } from './register.js';
import { addSimCommand } from './sim.js';
import { addSmsCommand } from './sms.js';
import { addStatusCommand } from './status.js';
import { addUssdCommand } from './ussd.js';

const program = new Command('ims-ue')
  .description('Puts a device on an IMS network.')
  .version(version)
  .exitOverride()
  .showHelpAfterError('Add --help to see the options.')
  .addHelpText('after', '\nStart with `ims-ue demo`. Exit status: 0 done, 1 failed, 2 wrong usage.');
addRegisterCommand(program);
addMessageCommand(program);
addSmsCommand(program);
addUssdCommand(program);
addDaemonCommand(program);
addStatusCommand(program);
addCallCommands(program);
addSimCommand(program);
addDoctorCommand(program);
addCheckCommand(program);
addLabCommand(program);
addLoadCommand(program);
addDemoCommand(program);

// A reader that goes away, as `| head` does, must not keep a registration from being cleaned up.
process.stdout.on('error', () => {});

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else process.exitCode = printFailure(error, process.argv.includes('--json')).code === 'invalid-option' ? 2 : 1;
});

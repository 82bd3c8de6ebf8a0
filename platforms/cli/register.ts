import { type Command, Option } from 'commander';
import type { ImsClient } from '../../src/index.js';
import { addCommonOptions, type CommonFlags, stayRegistered, withClient } from './open-client.js';
import { showEvents } from './output.js';
import type { Recorder } from './recording/recorder.js';

interface RegisterFlags extends CommonFlags {
  once?: boolean;
  retry?: boolean;
  emergency?: true | 'only';
}

const EXAMPLES = `
Examples:
  ims-ue register --sim subscriber.json --pcscf 192.0.2.1 --once --trace
  ims-ue register --sim at:/dev/ttyUSB2 --interface wwan0 --feature +g.3gpp.smsip
  ims-ue register --sim pcsc --pcscf wss://pcscf.example.org/sip
  ims-ue register --impu sip:alice@example.org --password-file secret --transport tls

IPsec needs CAP_NET_ADMIN, and in user space CAP_NET_RAW too.`;

export function addRegisterCommand(program: Command): void {
  addCommonOptions(program.command('register'))
    .description('register, and stay registered until interrupted')
    .option('--once', 'register, de-register and exit')
    .option('--retry', 'keep trying, with back-off, if the first registration fails')
    .addOption(new Option('--emergency [only]', 'make an emergency registration too, or only').choices(['only']))
    .addHelpText('after', EXAMPLES)
    .action((flags: RegisterFlags) => withClient(flags, (...context) => register(flags, ...context)));
}

async function register(
  flags: RegisterFlags,
  normal: ImsClient,
  signal: AbortSignal,
  recorder: Recorder,
): Promise<void> {
  const { emergency, retry } = flags;
  if (emergency !== 'only') await normal.register({ signal, retry });
  const sos = emergency && normal.emergency();
  if (sos) {
    showEvents(sos, { ...flags, emergency: true });
    recorder.watch(sos);
    await sos.register({ signal, retry });
  }
  if (!flags.once) await stayRegistered(emergency === 'only' && sos ? sos : normal, signal);
}

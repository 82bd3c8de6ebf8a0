import { type Command, Option } from 'commander';
import { addon } from '../../src/base/addon.js';
import { toImsError } from '../../src/base/errors.js';
import { checkIpsecOptions } from '../../src/client/security-settings.js';
import { openSim } from '../../src/index.js';
import { isSecure } from '../../src/transport/network.js';
import { addSecurityOptions, ipsecFromFlags } from './client-options.js';
import { launch, runLab, runUe } from './demo/namespaces.js';
import { type DemoFlags, newSubscriber, play } from './demo/script.js';
import { print, printJson, printNotice } from './output.js';
import { addRecordingOptions } from './recording/recorder.js';

export function addDemoCommand(program: Command): void {
  addRecordingOptions(addSecurityOptions(program.command('demo')))
    .description('register with a built-in IMS core over real ESP, in private network namespaces, then text and call')
    .option('--json', 'print a JSON line for each event')
    .addOption(new Option('--role <role>').choices(['ue', 'lab']).hideHelp())
    .addHelpText(
      'after',
      '\nIPsec needs Linux, `ip`, `unshare`, and root where user namespaces are not allowed.\n' +
        'Without them, and with --transport tls or wss, it uses AKAv2 in TLS on the loopback interface.',
    )
    .action((flags: DemoFlags) => ({ ue: runUe, lab: runLab, outside: start })[flags.role ?? 'outside'](flags));
}

async function start(flags: DemoFlags): Promise<void> {
  checkIpsecOptions(ipsecFromFlags(flags));
  if (flags.transport && isSecure(flags.transport)) return runInTls(flags);
  try {
    addon();
    await launch();
  } catch (cause) {
    // Someone who names a back end wants that one.
    if (flags.ipsec && flags.ipsec !== 'auto') throw cause;
    const error = toImsError(cause, 'internal', 'Starting the demo');
    const message = `IPsec cannot run here, so the demo uses AKAv2 in TLS. ${error.message}. ${error.hint}`;
    if (flags.json) printJson({ event: 'notice', code: 'next-mechanism', message, error });
    else printNotice(message);
    await runInTls({ ...flags, transport: 'tls' });
  }
}

async function runInTls(flags: DemoFlags): Promise<void> {
  const { Lab } = await import('../../src/lab/index.js');
  const subscriber = newSubscriber();
  const anyPorts = { port: 0, tlsPort: 0, wssPort: 0 };
  const lab = await Lab.start({ address: '127.0.0.1', ...anyPorts, subscribers: [subscriber], mechanisms: 'aka-tls' });
  try {
    const pcscf = flags.transport === 'wss' ? lab.wss : lab.tls;
    if (!flags.json) print(`A software SIM registers with the lab at ${pcscf}.\n`);
    await play({ sim: await openSim(subscriber), pcscf, tls: { ca: lab.certificate } }, flags);
  } finally {
    await lab.close();
  }
}

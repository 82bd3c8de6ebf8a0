// The demo runs as three processes: this one, the UE in a new network namespace, and the lab in another.
// A namespace goes with its last process, so nothing is left behind however the demo ends.
import { type ChildProcess, execFile, type StdioOptions, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Command, Option } from 'commander';
import { checkIpsecOptions } from '../../src/client/options.js';
import { ImsClient, ImsError, openSim } from '../../src/index.js';
import type { LabOptions } from '../../src/lab/index.js';
import { addSecurityOptions, ipsecFromFlags, type SecurityFlags } from './client-options.js';
import { print, showEvents } from './output.js';
import { untilInterrupted } from './signals.js';

interface DemoFlags extends SecurityFlags {
  json?: boolean;
  role?: 'ue' | 'lab';
}

const PCSCF = '192.0.2.1';
const UE = '192.0.2.2';
const IMSI = '001010000000042';
/** An ordinary user's PATH often lacks the folders that hold `ip`. */
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

export function addDemoCommand(program: Command): void {
  addSecurityOptions(program.command('demo'))
    .description('register with a built-in IMS core over real ESP, in private network namespaces')
    .option('--json', 'print a JSON line for each event')
    .addOption(new Option('--role <role>').choices(['ue', 'lab']).hideHelp())
    .addHelpText('after', '\nIt needs `ip` and `unshare`, and root only where user namespaces are not allowed.')
    .action((flags: DemoFlags) => ({ ue: runUe, lab: runLab, outside: launch })[flags.role ?? 'outside'](flags));
}

async function run(command: string, ...args: string[]): Promise<void> {
  try {
    await promisify(execFile)(command, args, { env: { PATH } });
  } catch (cause) {
    const { stderr } = cause as { stderr?: string };
    throw new ImsError(
      'namespace-unavailable',
      `\`${command} ${args.join(' ')}\` failed: ${stderr?.trim() || 'not found'}`,
    );
  }
}

function respawn(unshareFlags: string[], role: string, stdio: StdioOptions, env: object = {}): ChildProcess {
  const self = [process.execPath, ...process.execArgv, ...process.argv.slice(1), '--role', role];
  return spawn('unshare', [...unshareFlags, ...self], { stdio, env: { ...process.env, PATH, ...env } });
}

async function launch(flags: DemoFlags): Promise<void> {
  checkIpsecOptions(ipsecFromFlags(flags));
  let unshareFlags = ['--net'];
  await run('unshare', ...unshareFlags, 'true').catch(() => {
    unshareFlags = ['--user', '--map-root-user', '--net'];
    return run('unshare', ...unshareFlags, 'true');
  });
  const state = await mkdtemp(join(tmpdir(), 'ims-ue-demo-'));
  try {
    await untilInterrupted(async (signal) => {
      const ue = respawn(unshareFlags, 'ue', ['ignore', 'inherit', 'inherit', 'ipc'], { XDG_STATE_HOME: state });
      signal.addEventListener('abort', () => ue.kill());
      process.exitCode = (await once(ue, 'exit'))[0] ?? 1;
    });
  } finally {
    await rm(state, { recursive: true, force: true });
  }
}

/** The roles change their namespace's links, so they must never run in the user's own. */
function requireParent(): void {
  if (!process.send) throw new ImsError('invalid-option', '--role is for the demo itself');
}

async function bringUp(device: string, address: string): Promise<void> {
  await run('ip', 'link', 'set', 'lo', 'up');
  await run('ip', 'address', 'add', `${address}/24`, 'dev', device);
  await run('ip', 'link', 'set', device, 'up');
}

async function runUe(flags: DemoFlags): Promise<void> {
  requireParent();
  process.disconnect();
  const subscriber = {
    imsi: IMSI,
    k: randomBytes(16).toString('hex'),
    opc: randomBytes(16).toString('hex'),
    mncLength: 2,
  } as const;
  const ipsec = ipsecFromFlags(flags);
  const lab = respawn(['--net'], 'lab', ['ignore', 'ignore', 'inherit', 'ipc']);
  const labExit = once(lab, 'exit');
  const labReply = async (): Promise<void> => {
    const [reply] = await Promise.race([once(lab, 'message'), labExit]);
    if (reply !== 'ready')
      throw new ImsError('pcscf-unreachable', 'The lab did not start', { hint: 'See its error above.' });
  };
  try {
    await labReply();
    await run('ip', 'link', 'add', 'ue0', 'type', 'veth', 'peer', 'name', 'core0', 'netns', String(lab.pid));
    await bringUp('ue0', UE);
    // The keys go down a pipe, never on a command line.
    lab.send({ address: PCSCF, subscribers: [subscriber], ipsec } satisfies LabOptions);
    await labReply();
    if (!flags.json)
      print(`A software SIM at ${UE} registers with the lab at ${PCSCF}, in private network namespaces.\n`);
    await registerOnce(
      new ImsClient({ sim: await openSim(subscriber), pcscf: PCSCF, transport: flags.transport, ipsec }),
      flags,
    );
  } finally {
    if (lab.connected) lab.disconnect();
    await labExit;
  }
}

async function registerOnce(client: ImsClient, { json }: DemoFlags): Promise<void> {
  showEvents(client, { json, trace: true });
  try {
    await client.register();
    // Lets the subscription to the registration state finish, so that the ladder shows all of it.
    await new Promise<void>((resolve) => {
      const limit = setTimeout(resolve, 5000).unref();
      client.on('sip', ({ direction, head }) => {
        if (direction !== 'sent' || !/^SIP.*^CSeq: \d+ NOTIFY/ms.test(head)) return;
        clearTimeout(limit);
        resolve();
      });
    });
  } finally {
    await client.close();
  }
}

async function runLab(): Promise<void> {
  requireParent();
  const gone = once(process, 'disconnect');
  try {
    process.send?.('ready');
    const [options] = (await Promise.race([once(process, 'message'), gone])) as [LabOptions?];
    if (!options) return;
    await bringUp('core0', PCSCF);
    const { Lab } = await import('../../src/lab/index.js');
    const lab = await Lab.start(options);
    process.send?.('ready');
    await gone;
    await lab.close();
  } finally {
    if (process.connected) process.disconnect();
  }
}

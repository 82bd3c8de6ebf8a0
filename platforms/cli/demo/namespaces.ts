// The demo runs as three processes: this one, the UE in a new network namespace, and the lab in another.
// A namespace goes with its last process, so nothing is left behind however the demo ends.
import { type ChildProcess, execFile, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type ErrorCode, toImsError } from '../../../src/base/errors.js';
import { defaultStateDirectory } from '../../../src/base/state-files.js';
import { checkIpsecOptions } from '../../../src/client/security-settings.js';
import { ImsError, openSim } from '../../../src/index.js';
import { openBackend } from '../../../src/ipsec/open-backend.js';
import type { LabOptions } from '../../../src/lab/index.js';
import { ipsecFromFlags } from '../client-options.js';
import { print } from '../output.js';
import { untilInterrupted } from '../signals.js';
import { type DemoFlags, newSubscriber, play } from './script.js';

const PCSCF = '192.0.2.1';
const UE = '192.0.2.2';
/** An ordinary user's PATH often lacks the folders that hold `ip`. */
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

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

/** Rejects only if IPsec cannot run here. Any later failure is told by the UE's process. */
export async function launch(): Promise<void> {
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
      let obstacle: { code: ErrorCode; message: string } | undefined;
      ue.on('message', (message: typeof obstacle) => {
        obstacle = message;
      });
      const [status] = await once(ue, 'close');
      if (obstacle) throw new ImsError(obstacle.code, obstacle.message);
      process.exitCode = status ?? 1;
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

/** Whether this namespace can have links and ESP, found out before anything is shown. */
async function checkHost(flags: DemoFlags): Promise<void> {
  const { backend: choice, suites } = checkIpsecOptions(ipsecFromFlags(flags));
  await run('ip', 'link', 'add', 'ue0', 'type', 'veth', 'peer', 'name', 'core0');
  await bringUp('ue0', UE);
  const where = { localAddress: UE, stateDirectory: defaultStateDirectory() };
  (await openBackend({ ...where, choice, suites, needsTcp: flags.transport === 'tcp', notify: () => {} })).close();
}

export async function runUe(flags: DemoFlags): Promise<void> {
  requireParent();
  const obstacle = await checkHost(flags).catch((error: unknown) => toImsError(error, 'internal', 'Preparing IPsec'));
  if (obstacle) await new Promise((resolve) => process.send?.(obstacle.toJSON(), resolve));
  process.disconnect();
  if (obstacle) return;
  const subscriber = newSubscriber();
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
    await run('ip', 'link', 'set', 'core0', 'netns', String(lab.pid));
    // The keys go down a pipe, never on a command line.
    lab.send({ address: PCSCF, subscribers: [subscriber], ipsec } satisfies LabOptions);
    await labReply();
    if (!flags.json)
      print(`A software SIM at ${UE} registers with the lab at ${PCSCF}, in private network namespaces.\n`);
    await play({ sim: await openSim(subscriber), pcscf: PCSCF, transport: flags.transport, ipsec }, flags);
  } finally {
    if (lab.connected) lab.disconnect();
    await labExit;
  }
}

export async function runLab(): Promise<void> {
  requireParent();
  const gone = once(process, 'disconnect');
  try {
    process.send?.('ready');
    const [options] = (await Promise.race([once(process, 'message'), gone])) as [LabOptions?];
    if (!options) return;
    await bringUp('core0', PCSCF);
    const { Lab } = await import('../../../src/lab/index.js');
    const lab = await Lab.start(options);
    process.send?.('ready');
    await gone;
    await lab.close();
  } finally {
    if (process.connected) process.disconnect();
  }
}

import type { Command } from 'commander';
import { printable } from '../../src/trace/trace.js';
import { DEFAULT_SOCKET } from '../linux/control/path.js';
import { askDaemon } from '../linux/control/request.js';
import type { CallStatus, Status } from '../linux/status.js';
import { describeParty, print, printJson } from './output.js';

export function addStatusCommand(program: Command): void {
  program
    .command('status')
    .description("show the daemon's registration and calls; the exit status is 0 only if it is registered")
    .option('--socket <path>', "the daemon's control socket", DEFAULT_SOCKET)
    .option('--json', 'print it as JSON')
    .action(async ({ socket, json }: { socket: string; json?: boolean }) => {
      const status = await askDaemon<Status>(socket, 'status');
      if (json) printJson(status);
      else for (const [label, value] of rowsOf(status)) if (value) print(printable(label.padEnd(10) + value));
      if (status.state !== 'registered') process.exitCode = 1;
    });
}

function describeCall({ id, direction, remote, state, isHeld, isHeldByRemote, codec }: CallStatus): string {
  const who = `${id} ${direction === 'incoming' ? 'from' : 'to'} ${describeParty(remote)}`;
  return [who, state, (isHeld || isHeldByRemote) && 'on hold', codec].filter(Boolean).join(', ');
}

function rowsOf({ state, since, error, retryAt, registration, ipsec, calls }: Status): [string, string | undefined][] {
  const { identities = [], localAddress, publicAddress, mechanism } = registration ?? {};
  return [
    ['State', `${state} since ${since}`],
    ['Because', error && `${error.message} [${error.code}]`],
    ['Next', error?.hint],
    ['Retry at', retryAt],
    ['Identity', identities.join(', ')],
    ['Address', publicAddress ? `${localAddress}, behind ${publicAddress}` : localAddress],
    ['P-CSCF', registration && `${registration.pcscf} over ${registration.transport}`],
    ['Security', ipsec ? `${mechanism}, ${ipsec.alg} with ${ipsec.ealg} (${ipsec.backend})` : mechanism],
    ['Granted', registration && `${registration.expires} s`],
    ...calls.map((call): [string, string] => ['Call', describeCall(call)]),
  ];
}

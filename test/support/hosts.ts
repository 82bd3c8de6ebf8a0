// Two test hosts joined by a veth pair: this process is the UE, and the core is a namespace of its own.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ImsClient, openSim } from 'ims-ue';
import { ROOT, record, SUBSCRIBER, temporaryFolder } from './fixtures.js';

assert(process.env.TEST_KERNEL, 'These tests change the network: run them with `npm run test:system`');

export const IPV4 = { pcscf: '192.0.2.1', ue: '192.0.2.2' };
export const IPV6 = { pcscf: '2001:db8::1', ue: '2001:db8::2' };
export const PRIVATE_UE = '192.168.1.2';
const PRIVATE_ROUTER = '192.168.1.1';
const MASQUERADE =
  'table ip home { chain leaving { type nat hook postrouting priority 100; oif outside masquerade random; }; }';
export const CLI = join(ROOT, 'dist/cli.js');
let clients = 0;

export const run = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' });
/** Several commands take one process, since starting it is slow in a guest. A listing of xfrm's would end the batch. */
const ipUnder = (wrapper, ...commands) => {
  const [command, ...args] = [...wrapper, 'ip', ...(commands.length > 1 ? ['-batch', '-'] : commands[0].split(' '))];
  return execFileSync(command, args, {
    encoding: 'utf8',
    stdio: 'pipe',
    input: commands.length > 1 ? commands.join('\n') : '',
  });
};
export const ip = (...commands) => ipUnder([], ...commands);

export async function until(condition, what = String(condition)) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(20)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`Timed out waiting for ${what}`);
}

/** The reg event's first NOTIFY is the last thing that a registration sets off. */
export const untilNotified = (events) => until(() => events('sip').some(({ summary }) => summary === 'NOTIFY'));

export function xfrmTables(show = ip) {
  const tables = show('xfrm state') + show('xfrm policy');
  const count = (pattern) => tables.match(pattern)?.length ?? 0;
  return { states: count(/^\s+proto esp spi /gm), policies: count(/^\s+dir /gm) };
}

export function assertNothingLeft() {
  assert.equal(ip('xfrm state') + ip('xfrm policy'), '');
  assert.equal(run('ss', '-Hanutw', 'exclude', 'time-wait', 'exclude', 'fin-wait-2'), '');
  assert.doesNotMatch(readFileSync('/proc/net/dev', 'utf8'), /imsesp|imsnat/);
}

/** This process's descriptors of the kinds that the addon opens. Files come and go with Node's own work. */
function addonDescriptors() {
  const targetOf = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return 'closed since the listing';
    }
  };
  return readdirSync('/proc/self/fd')
    .map(targetOf)
    .filter((target) => /^socket:|timerfd|^\/dev\/net\/tun/.test(target));
}

/** Returns a function that lists the descriptors opened since, and still open. */
export function noteDescriptors() {
  const before = addonDescriptors();
  return () => addonDescriptors().filter((target) => !before.includes(target));
}

/** Collects a child's output. `done` resolves when it has exited. */
function follow(child) {
  const result = { child, stdout: '', stderr: '', status: undefined };
  child.stdout?.on('data', (chunk) => (result.stdout += chunk));
  child.stderr?.on('data', (chunk) => (result.stderr += chunk));
  const done = once(child, child.send ? 'exit' : 'close').then(([status]) => Object.assign(result, { status }));
  const events = () =>
    result.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return Object.assign(result, { done, events });
}

/** Runs the demo to its end, under a command that changes what it may do. */
export function demo(wrapper, ...flags) {
  const [command, ...args] = [...wrapper, process.execPath, CLI, 'demo', ...flags];
  return follow(spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] })).done;
}

/** Each end is a host, a device name and its addresses. */
async function cable(...ends) {
  const [[near, nearDevice], [far, farDevice]] = ends;
  for (const [host, device, ipv4, ipv6] of ends) {
    host.ip(
      ...(host === near ? [`link add ${nearDevice} type veth peer name ${farDevice} netns ${far.pid}`] : []),
      'link set lo up',
      `address add ${ipv4}/24 dev ${device}`,
      ...(ipv6 ? [`address add ${ipv6}/64 dev ${device} nodad`] : []),
      `link set ${device} up`,
    );
  }
  await until(() => ends.every(([host, device]) => /state UP/.test(host.ip(`link show ${device}`))));
}

/** With `nat`, a router stands between them, and the UE's usual address is the router's. */
export async function createHosts(t, { nat = false } = {}) {
  const cleanups = [];
  t.after(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });
  const folder = temporaryFolder(t);
  process.env.XDG_STATE_HOME = folder;

  const start = (command, args, options = {}) => {
    const process = follow(spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options }));
    cleanups.push(async () => {
      process.child.kill();
      await process.done;
    });
    return process;
  };
  const newHost = async () => {
    const { pid } = start('unshare', ['--net', 'sleep', 'infinity']).child;
    await until(() => readlinkSync(`/proc/${pid}/ns/net`) !== readlinkSync('/proc/self/ns/net'));
    const enter = `--net=/proc/${pid}/ns/net`;
    return {
      pid,
      run: (...command) => run('nsenter', enter, ...command),
      ip: (...commands) => ipUnder(['nsenter', enter], ...commands),
      start: (command, args, options) => start('nsenter', [enter, command, ...args], options),
    };
  };
  const core = await newHost();
  const router = nat ? await newHost() : undefined;
  cleanups.push(() => ip('link del ue0', 'xfrm state flush', 'xfrm policy flush'));
  const coreEnd = [core, 'core0', IPV4.pcscf, IPV6.pcscf];
  if (router) {
    await cable([{ ip }, 'ue0', PRIVATE_UE], [router, 'inside', PRIVATE_ROUTER]);
    await cable([router, 'outside', IPV4.ue], coreEnd);
    ip(`route add default via ${PRIVATE_ROUTER}`);
    router.run('sh', '-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward');
    router.run('nft', MASQUERADE);
  } else await cable([{ ip }, 'ue0', IPV4.ue, IPV6.ue], coreEnd);

  const simFile = join(folder, 'sim.json');
  writeFileSync(simFile, JSON.stringify(SUBSCRIBER));
  return {
    core,
    router,
    folder,
    simFile,
    start,
    onCleanup: (cleanup) => cleanups.push(cleanup),
    register: (...flags) => start(process.execPath, [CLI, 'register', '--sim', simFile, '--json', ...flags]),
  };
}

/** Starts a script in the core that answers calls over IPC, and returns a proxy for them. */
export function remote(hosts, script) {
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const { child, done } = hosts.core.start(process.execPath, [join(ROOT, 'test/support', script)], {
    stdio,
    serialization: 'advanced',
  });
  const calls = new Map();
  let lastId = 0;
  child.on('message', ({ id, result, error }) => calls.get(id)[error ? 1 : 0](error ?? result));
  const call =
    (name) =>
    (...args) =>
      new Promise((resolve, reject) => {
        calls.set(++lastId, [resolve, reject]);
        child.send({ id: lastId, name, args });
        done.then(() => reject(new Error(`${script} exited`)));
      });
  return new Proxy({}, { get: (_, name) => (name === 'then' ? undefined : call(name)) });
}

export async function startLab(hosts, options = {}, { keepsMessages = true } = {}) {
  const lab = remote(hosts, 'lab-process.js');
  const stateDirectory = join(hosts.folder, 'lab');
  await lab.start(
    { address: [IPV4.pcscf, IPV6.pcscf], subscribers: [SUBSCRIBER], stateDirectory, ...options },
    keepsMessages,
  );
  return lab;
}

/** Captures what crosses the link. `stop` resolves with the path of the file. */
export async function capture(hosts, filter = '') {
  const path = join(hosts.folder, `capture-${Date.now()}.pcap`);
  const tcpdump = hosts.start('tcpdump', [
    '-i',
    'ue0',
    '-Z',
    'root',
    '-U',
    '--immediate-mode',
    '-B',
    '16384',
    '-s',
    '2000',
    '-w',
    path,
    filter,
  ]);
  await until(() => tcpdump.stderr.includes('listening'));
  return {
    path,
    async stop() {
      // A last packet shows when all before it have been written.
      run('bash', '-c', `echo end-of-capture >/dev/udp/${IPV4.pcscf}/9`);
      await until(() => readFileSync(path).includes('end-of-capture'));
      tcpdump.child.kill();
      await tcpdump.done;
      return path;
    },
  };
}

/** A client in this process. Each has its own IMEI, so that none replaces another's binding. */
export async function newClient(hosts, options = {}, credentials = SUBSCRIBER) {
  const imei = String(35_000000_000000 + ++clients);
  const client = new ImsClient({ sim: await openSim(credentials), pcscf: IPV4.pcscf, imei, ...options });
  hosts.onCleanup(() => client.close());
  return { client, events: record(client) };
}

// What IPsec needs of this host. Each is tried for real, since a kernel's configuration is seldom there to read.
import { randomUUID } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { AccessOptions } from '../../../src/access/mechanism.js';
import type { MechanismName } from '../../../src/access/mechanisms.js';
import { addon } from '../../../src/base/addon.js';
import { type ErrorCode, type ImsError, toImsError } from '../../../src/base/errors.js';
import { writeAtomically } from '../../../src/base/state-files.js';
import { ALL_SUITES, type Suite, suiteName } from '../../../src/ipsec/algorithms.js';
import { openBackend } from '../../../src/ipsec/open-backend.js';
import { requireKernelSupport } from '../../../src/ipsec/xfrm/probe.js';
import type { Settings } from '../../../src/registration/settings.js';
import { failure, ok, type Result, skipped } from '../results.js';

type Ipsec = AccessOptions['ipsec'];

/** Bit numbers, from linux/capability.h. */
const CAPABILITIES = { CAP_NET_ADMIN: 12n, CAP_NET_RAW: 13n };
const GRANT = 'Run as root, or give a service AmbientCapabilities=CAP_NET_ADMIN CAP_NET_RAW.';
const KERNEL_OPTIONS: Record<string, string> = {
  'hmac-sha-1-96': 'SHA1',
  'hmac-md5-96': 'MD5',
  'hmac-sha2-256-128': 'SHA256',
  'aes-cbc': 'CBC',
  'des-ede3-cbc': 'DES',
  'aes-gcm': 'GCM',
  'aes-gmac': 'GCM',
  null: 'NULL',
};

async function errorOf(code: ErrorCode, doing: string, attempt: () => unknown): Promise<ImsError | undefined> {
  try {
    await attempt();
    return undefined;
  } catch (error) {
    return toImsError(error, code, doing);
  }
}

function softened(result: Result, why: string): Result {
  return result.status === 'failed' ? { ...result, status: 'warning', detail: `${result.detail}. ${why}` } : result;
}

async function missingCapabilities(): Promise<string[]> {
  const [, mask] = /^CapEff:\s*(\w+)/m.exec(await readFile('/proc/self/status', 'utf8').catch(() => '')) ?? [];
  // Without /proc, the tries that follow will tell.
  if (mask === undefined) return [];
  return Object.entries(CAPABILITIES).flatMap(([name, bit]) => ((BigInt(`0x${mask}`) >> bit) & 1n ? [] : name));
}

async function refusalsAt(address: string): Promise<Map<string, ImsError>> {
  const refusals = new Map<string, ImsError>();
  for (const suite of ALL_SUITES) {
    const error = await errorOf('ipsec-failure', 'Adding an SA', () => requireKernelSupport(address, [suite]));
    if (error) refusals.set(suiteName(suite), error);
  }
  return refusals;
}

function algorithmsResult(refusals: Map<string, ImsError>, offered: readonly Suite[]): Result {
  if (refusals.size === 0) return ok('algorithms', `The kernel runs all ${ALL_SUITES.length} pairs`);
  const isRefused = (suite: Suite): boolean => refusals.has(suiteName(suite));
  const namesIn = (suites: readonly Suite[]): string[] =>
    suites.flatMap(({ alg, ealg }) => [alg, ealg].map((name) => name.replace(/-us$/, '')));
  const working = namesIn(ALL_SUITES.filter((suite) => !isRefused(suite)));
  const lacking = namesIn(ALL_SUITES.filter(isRefused)).filter((name) => !working.includes(name));
  const options = [...new Set(lacking.map((name) => `CONFIG_CRYPTO_${KERNEL_OPTIONS[name]}`))].join(', ');
  return {
    name: 'algorithms',
    status: offered.some(isRefused) ? 'failed' : 'warning',
    code: 'esp-unavailable',
    detail: `The kernel cannot run ${[...refusals.keys()].join(', ')}`,
    fix: `If the network needs one, load or build ${options || "the kernel's cipher modules"}, or use --ipsec userspace.`,
  };
}

async function kernelResults({ suites }: Ipsec): Promise<Result[]> {
  const [ipv4, ipv6] = [await refusalsAt('127.0.0.1'), await refusalsAt('::1')];
  const [hasIpv4, hasIpv6] = [ipv4, ipv6].map(({ size }) => size < ALL_SUITES.length);
  const algorithms = algorithmsResult(hasIpv4 ? ipv4 : ipv6, suites);
  if (hasIpv4 && hasIpv6) return [ok('kernel ESP', 'Over IPv4 and IPv6'), algorithms];
  const [family, module, option] = hasIpv4 ? ['IPv6', 'esp6', 'INET6_ESP'] : ['IPv4', 'esp4', 'INET_ESP'];
  const lack: Result = {
    name: 'kernel ESP',
    status: hasIpv4 || hasIpv6 ? 'warning' : 'failed',
    code: 'esp-unavailable',
    detail: `The kernel has no ESP${hasIpv4 || hasIpv6 ? ` over ${family}` : ''}`,
    fix:
      hasIpv4 || hasIpv6
        ? `For a P-CSCF on ${family}, run \`modprobe ${module}\` or build the kernel with CONFIG_${option}.`
        : 'Run `modprobe -a xfrm_user esp4 esp6`, or build with CONFIG_XFRM_USER, CONFIG_INET_ESP and CONFIG_INET6_ESP.',
  };
  const [reason] = ipv4.values();
  if (lack.status === 'warning') return [lack, algorithms];
  const result = reason && reason.code !== 'esp-unavailable' ? failure('kernel ESP', reason) : lack;
  return [result, skipped('algorithms', 'User-space ESP has them all')];
}

async function userspaceResult({ suites, stateDirectory }: Ipsec, needsTcp: boolean): Promise<Result> {
  const request = { choice: 'userspace', localAddress: '0.0.0.0', needsTcp: true, notify: () => {} } as const;
  const error = await errorOf('ipsec-failure', 'Opening it', async () =>
    (await openBackend({ ...request, suites, stateDirectory })).close(),
  );
  if (!error) return ok('user-space ESP', 'With a raw socket, and a TUN device for TCP');
  const result = failure('user-space ESP', error);
  return error.code === 'tun-unavailable' && !needsTcp ? softened(result, 'Only UDP will work') : result;
}

async function ipsecResults(ipsec: Ipsec, needsTcp: boolean): Promise<Result[]> {
  const addonError = await errorOf('addon-missing', 'Loading the addon', addon);
  if (addonError) return [failure('addon', addonError), skipped('ESP', 'It needs the addon')];
  const loaded = ok('addon', `Loaded in Node ${process.versions.node} on ${process.arch}`);

  const missing = await missingCapabilities();
  const lacks = { name: 'capabilities', code: 'ipsec-permission', detail: `No ${missing.join(' or ')}`, fix: GRANT };
  if (missing.includes('CAP_NET_ADMIN')) {
    return [loaded, { ...lacks, status: 'failed' }, skipped('ESP', 'It needs CAP_NET_ADMIN')];
  }
  const capabilities: Result =
    missing.length > 0 ? { ...lacks, status: 'warning' } : ok('capabilities', Object.keys(CAPABILITIES).join(' and '));

  // A back end's fault stops nothing if the other one will be used.
  const kernel = await kernelResults(ipsec);
  const userspace = await userspaceResult(ipsec, needsTcp);
  const isKernelFit = kernel.every(({ status }) => status !== 'failed');
  if (ipsec.backend === 'xfrm' || (ipsec.backend === 'auto' && isKernelFit)) {
    return [loaded, capabilities, ...kernel, softened(userspace, "The kernel's ESP does not need it")];
  }
  const isServed = ipsec.backend === 'userspace' || userspace.status !== 'failed';
  const shown = isServed ? kernel.map((result) => softened(result, 'ESP runs in user space instead')) : kernel;
  return [loaded, capabilities, ...shown, userspace];
}

async function stateResult(folder: string): Promise<Result> {
  const path = join(folder, `doctor-${randomUUID()}`);
  const error = await errorOf('state-file', `Cannot write in ${folder}`, async () => {
    await writeAtomically(path, '\n');
    await rm(path);
  });
  return error ? failure('state folder', error) : ok('state folder', folder);
}

export async function examineHost(
  { access: { ipsec }, transport }: Pick<Settings, 'access' | 'transport'>,
  mechanisms: readonly MechanismName[],
): Promise<Result[]> {
  const state = await stateResult(ipsec.stateDirectory);
  if (!mechanisms.includes('aka-ipsec')) return [skipped('IPsec', `${mechanisms.join(' or ')} needs none`), state];
  const results = await ipsecResults(ipsec, transport === 'tcp');
  return [
    ...(mechanisms.length > 1 ? results.map((one) => softened(one, 'Another mechanism may serve')) : results),
    state,
  ];
}

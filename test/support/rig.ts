// What the tests of doctor, check, lab and load share.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HOST, hostOf } from '../../src/client/host.js';
import { Lab } from '../../src/lab/index.js';
import { SUBSCRIBER } from './fixtures.js';
import { CLI, IPV4, until } from './hosts.js';
import { AS_SIP } from './wireshark.js';

/** The command on this host, or on `hosts.core`. */
export const cli = (host, ...args) => host.start(process.execPath, [CLI, ...args]);

export const eventsNamed = (command, name) => command.events().filter(({ event }) => event === name);

/** The results of doctor or check, by name. */
export const resultsOf = (command) => Object.fromEntries(eventsNamed(command, 'result').map((one) => [one.name, one]));

export function subscribers(count) {
  const key = (text) => createHash('md5').update(text).digest('hex');
  return Array.from({ length: count }, (_, index) => ({
    imsi: `00101${String(1000 + index).padStart(10, '0')}`,
    k: key(`k${index}`),
    opc: key(`opc${index}`),
  }));
}

export function writeCsv(path, rows) {
  writeFileSync(path, `IMSI,Ki,OPc\n${rows.map(({ imsi, k, opc }) => `${imsi},${k},${opc}\n`).join('')}`);
  return path;
}

export async function labCommand(hosts, ...args) {
  const lab = cli(hosts.core, 'lab', '--address', IPV4.pcscf, '--json', ...args);
  await until(() => lab.stdout.includes('"listening"') || lab.status !== undefined);
  if (lab.status !== undefined) throw new Error(lab.stderr);
  return Object.assign(lab, eventsNamed(lab, 'listening')[0]);
}

export function tshark(path, filter, fields, options = []) {
  const args = ['-r', path, '-n', ...AS_SIP, '-Y', filter, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const env = { ...process.env, WIRESHARK_CONFIG_DIR: dirname(path) };
  return execFileSync('tshark', [...args, ...options.flatMap((one) => ['-o', one])], { env, stdio: 'pipe' })
    .toString()
    .split('\n')
    .slice(0, -1)
    .map((line) => Object.fromEntries(line.split('\t').map((value, index) => [fields[index], value])));
}

const flipped = (key) => Buffer.from(key.map((byte) => byte ^ 1));

/** Each makes a P-CSCF get one of its SAs wrong, and is followed by the cause that the doctor should name. */
export const SA_MISTAKES = [
  [
    'answers under another key',
    (sa) => (sa.direction === 'out' ? { ...sa, keys: { ...sa.keys, authKey: flipped(sa.keys.authKey) } } : sa),
    'wrong-keys',
  ],
  ['answers with another SPI', (sa) => (sa.direction === 'out' ? { ...sa, spi: sa.spi + 1 } : sa), 'wrong-spi'],
  ['takes none of our ESP', (sa) => (sa.direction === 'in' ? { ...sa, spi: sa.spi + 1 } : sa), 'no-answer'],
];

/** Runs the doctor against a lab whose SAs pass through `mistake`. That lab is in this process, so the hosts swap roles. */
export async function doctorAgainst(hosts, mistake, timers = { t1: 50 }) {
  const host = hostOf({});
  const openBackend = async (request) => {
    const backend = await host.openBackend(request);
    const install = backend.install.bind(backend);
    return Object.assign(backend, { install: (sas, ...rest) => install(sas.map(mistake), ...rest) });
  };
  const lab = await Lab.start({ address: IPV4.ue, subscribers: [SUBSCRIBER], [HOST]: { ...host, openBackend } });
  // The silence lasts 64 times T1.
  const profile = join(hosts.folder, 'impatient.json');
  writeFileSync(profile, JSON.stringify({ timers }));
  const flags = ['--sim', hosts.simFile, '--pcscf', IPV4.ue, '--profile', profile, '--json'];
  return cli(hosts.core, 'doctor', ...flags).done.finally(() => lab.close());
}

// Builds the addon for each architecture that the tarball carries, with Debian's cross compilers.
// With --optional, an architecture whose compiler is missing is left out, with a warning.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

/** node-gyp-build chooses among them by the folder and by the tags in the name. */
const TARGETS = [
  { triplet: 'x86_64-linux-gnu', file: 'linux-x64/ims_ue.napi.glibc.node' },
  { triplet: 'aarch64-linux-gnu', file: 'linux-arm64/ims_ue.napi.glibc.node' },
  { triplet: 'arm-linux-gnueabihf', file: 'linux-arm/ims_ue.napi.glibc.armv7.node' },
];
const HARDENING = ['-fstack-protector-strong', '-D_FORTIFY_SOURCE=2', '-Wl,-z,relro,-z,now'];

const native = fileURLToPath(new URL('../native', import.meta.url));
const read = (file) => readFileSync(join(native, file), 'utf8');

function nodeHeaders() {
  const prefixes = [process.env.npm_config_nodedir, join(dirname(process.execPath), '..')].filter(Boolean);
  const found = prefixes.map((prefix) => join(prefix, 'include/node')).find((path) => existsSync(join(path, 'uv.h')));
  if (!found) throw new Error("Node's headers are missing. On Debian, install libnode-dev.");
  return found;
}

/** The sources and flags are those of binding.gyp, so that the two builds cannot drift apart. */
function compilerArguments() {
  const [gyp] = JSON.parse(read('binding.gyp').replace(/^\s*#.*/gm, '')).targets;
  const addonApi = dirname(createRequire(import.meta.url).resolve('node-addon-api'));
  return [
    ...['-shared', '-fPIC', '-pthread', '-std=gnu++17', '-O2', '-s', '-Wno-psabi', '-D_FILE_OFFSET_BITS=64'],
    ...[...HARDENING, ...gyp.cflags_cc, ...gyp.ldflags, ...gyp.defines.map((name) => `-D${name}`)],
    ...['-isystem', nodeHeaders(), '-isystem', addonApi],
    ...[...gyp.sources, ...gyp.libraries],
  ];
}

async function build({ triplet, file }, args, fingerprint) {
  const output = join(native, 'prebuilds', file);
  const stamp = join(dirname(output), 'fingerprint');
  if (existsSync(output) && existsSync(stamp) && readFileSync(stamp, 'utf8') === fingerprint) return;
  // A stale build must never be packed.
  rmSync(dirname(output), { recursive: true, force: true });
  mkdirSync(dirname(output), { recursive: true });
  try {
    const { stderr } = await promisify(execFile)(`${triplet}-g++`, [...args, '-o', output], { cwd: native });
    process.stderr.write(stderr);
    writeFileSync(stamp, fingerprint);
  } catch (error) {
    const isMissing = error.code === 'ENOENT';
    const advice = `install g++-${triplet.replace('_', '-')}`;
    console.error(isMissing ? `ims-ue: no addon for ${dirname(file)}: ${advice}.` : error.stderr);
    if (!isMissing || !process.argv.includes('--optional')) process.exitCode = 1;
  }
}

const args = compilerArguments();
const sources = readdirSync(join(native, 'src')).map((name) => read(`src/${name}`));
const fingerprint = createHash('sha256')
  .update(JSON.stringify([args, sources, read('../package-lock.json')]))
  .digest('hex');
await Promise.all(TARGETS.map((target) => build(target, args, fingerprint)));

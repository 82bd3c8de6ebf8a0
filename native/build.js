// Compiles the addon unless one that fits is there. With --optional, a failure only warns.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = dirname(fileURLToPath(import.meta.url));
const isOptional = process.argv.includes('--optional');

function isStale() {
  const modified = (file) => statSync(join(folder, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = ['binding.gyp', ...readdirSync(join(folder, 'src')).map((name) => `src/${name}`)];
  return sources.some((file) => modified(file) > modified('build/Release/ims_ue.node'));
}

/** In a process of its own, since a build for another C library or processor can crash the one that tries it. */
function isLoadable() {
  return spawnSync(process.execPath, ['--eval', "require('node-gyp-build')('.')"], { cwd: folder }).status === 0;
}

function isNeeded() {
  // In a package the source does not change, and its files' times mean nothing.
  if (!existsSync(join(folder, '../src'))) return !isLoadable();
  // npm sets this in the clone from which it packs a git dependency. What is compiled there is thrown away.
  return !(isOptional && process.env._PACOTE_NO_PREPARE_) && isStale();
}

if (process.platform === 'linux' && isNeeded()) {
  // npm puts its own node-gyp on the PATH of scripts.
  const build = spawnSync('node-gyp', ['rebuild'], { cwd: folder, encoding: 'utf8' });
  if (build.status !== 0) {
    console.error(build.error?.message ?? build.stdout + build.stderr);
    console.error('ims-ue: the IPsec addon did not build. It needs python3, make and g++.');
    process.exitCode = isOptional ? 0 : 1;
  }
}

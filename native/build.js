// Compiles the addon if it is missing or older than its source. With --optional, a failure only warns.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = dirname(fileURLToPath(import.meta.url));
const modified = (file) => statSync(join(folder, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const sources = ['binding.gyp', ...readdirSync(join(folder, 'src')).map((name) => `src/${name}`)];
const isStale = sources.some((file) => modified(file) > modified('build/Release/ims_ue.node'));

if (process.platform === 'linux' && isStale) {
  // npm puts its own node-gyp on the PATH of scripts.
  const build = spawnSync('node-gyp', ['rebuild', '--jobs', 'max'], { cwd: folder, encoding: 'utf8' });
  if (build.status !== 0) {
    console.error(build.error?.message ?? build.stdout + build.stderr);
    console.error('ims-ue: the IPsec addon did not build. It needs python3, make and g++.');
    process.exitCode = process.argv.includes('--optional') ? 0 : 1;
  }
}

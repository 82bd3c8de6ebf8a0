// npm run bench -- [--json] [ROW...]
// Each row is a program that measures both sides and prints its figures. All are bundled first, so no loader is measured.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';
import type { Figure } from './support/figure.js';
import { programPath, ROOT } from './support/processes.js';

const OWN_NETWORK = ['unshare', ...(process.getuid?.() === 0 ? [] : ['--map-root-user']), '--net'];
const ESP_KERNEL = ['bash', join(ROOT, 'scripts/test-kernel'), 'with-esp'];

/** The command that each row runs under. */
const ROWS: Record<string, string[]> = {
  parse: [],
  register: OWN_NETWORK,
  ipsec: ESP_KERNEL,
  start: OWN_NETWORK,
  memory: OWN_NETWORK,
  idle: OWN_NETWORK,
  scale: [...ESP_KERNEL, 'prlimit', '--nofile=65536'],
  media: [],
};

function measure(row: string): Figure[] {
  const [command = '', ...args] = [...(ROWS[row] ?? []), process.execPath, '--expose-gc', programPath(`rows/${row}`)];
  // NODE_EXTRA_CA_CERTS and the like would slow bare Node down, and so flatter every ratio.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')));
  env.PATH += ':/usr/sbin:/sbin';
  const output = execFileSync(command, args, { env, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
  return JSON.parse(output.trim().split('\n').at(-1) ?? '');
}

function describe({ name, value, target, detail }: Figure): string {
  const verdict = value <= target ? 'met' : 'MISSED';
  return `${name.padEnd(15)}${value.toFixed(2).padStart(7)}  target ${String(target).padEnd(5)}${verdict.padEnd(8)}${detail}`;
}

const { values, positionals } = parseArgs({ options: { json: { type: 'boolean' } }, allowPositionals: true });
const unknown = positionals.find((row) => !Object.hasOwn(ROWS, row));
if (unknown) {
  console.error(`There is no row ${unknown}. Choose from ${Object.keys(ROWS).join(', ')}`);
  process.exit(2);
}
await build({
  ...{ absWorkingDir: join(ROOT, 'bench'), entryPoints: ['rows/*.ts', 'programs/*.ts'], outdir: 'build' },
  ...{ bundle: true, packages: 'external', platform: 'node', format: 'esm', target: 'node20' },
});
const results: Record<string, Pick<Figure, 'value' | 'target'>> = {};
for (const row of positionals.length > 0 ? positionals : Object.keys(ROWS)) {
  for (const figure of measure(row)) {
    results[figure.name] = { value: Number(figure.value.toFixed(3)), target: figure.target };
    (values.json ? console.error : console.log)(describe(figure));
  }
}
if (values.json) console.log(JSON.stringify(results));

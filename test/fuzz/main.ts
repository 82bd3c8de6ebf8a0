// npm run fuzz -- [--seconds N] [--seed S] [PARSER...]
// Each parser runs in a process of its own, so that a loop without end or a full heap can be told from outside.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

/** Milliseconds without a new input. Generous, because the machine may be busy. */
const LONGEST_SILENCE = 30_000;
const NODE_FLAGS = ['--import', 'tsx', '--expose-gc', '--max-old-space-size=1024'];

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const PARSERS = readdirSync(beside('targets')).map((name) => basename(name, '.ts'));

function readArguments() {
  const options = { seconds: { type: 'string', default: '30' }, seed: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const [seconds, seed] = [Number(values.seconds), Number(values.seed ?? randomInt(2 ** 31))];
  if (!(seconds > 0) || !Number.isInteger(seed)) throw new Error('--seconds takes a number, and --seed a whole one');
  const unknown = positionals.find((name) => !PARSERS.includes(name));
  if (unknown) throw new Error(`There is no parser ${unknown}. Choose from ${PARSERS.join(', ')}`);
  return { seconds, seed, parsers: positionals.length > 0 ? positionals : PARSERS };
}

/** Returns whether it found nothing. */
async function fuzz(parser, seed, seconds) {
  const folder = mkdtempSync(join(tmpdir(), 'ims-ue-fuzz-'));
  const latest = join(folder, 'input');
  writeFileSync(latest, '');
  const child = spawn(process.execPath, [...NODE_FLAGS, beside('run.ts'), parser, seed, seconds, latest], {
    stdio: 'inherit',
  });
  const watchdog = setInterval(() => {
    if (Date.now() - statSync(latest).mtimeMs < LONGEST_SILENCE) return;
    console.error(`${parser}: hang: one input has taken over ${LONGEST_SILENCE / 1000} s`);
    child.kill('SIGKILL');
  }, 1000);
  const [code] = await once(child, 'exit');
  clearInterval(watchdog);
  if (code === 0) rmSync(folder, { recursive: true });
  else {
    console.error(`${parser}: FAILED. The last input, of ${readFileSync(latest).length} bytes, is in ${latest}`);
    console.error(`To repeat: npm run fuzz -- --seed ${seed} --seconds ${2 * seconds} ${parser}`);
  }
  return code === 0;
}

try {
  const { parsers, seed, seconds } = readArguments();
  console.log(`Seed ${seed}, ${seconds} s for each parser`);
  for (const parser of parsers) if (!(await fuzz(parser, seed, seconds))) process.exitCode = 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}

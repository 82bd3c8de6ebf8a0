// npm run test:simulation -- [--seeds N] [--seed S]. With --seed it runs that one and tells the story.
// With --until INVARIANT it stops at the first seed that breaks that one.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { simulate } from './scenario.js';

const FAILURES_SHOWN = 5;
/** With this many seeds, every arrow of the diagram is taken. */
const SEEDS_FOR_COVERAGE = { usual: 1000, rare: 100_000 };
const text = { type: 'string' } as const;
const { values } = parseArgs({
  options: { seeds: { ...text, default: '100000' }, seed: text, shard: text, until: text },
});
const seeds = Number(values.seeds);
const shards = Math.min(availableParallelism(), Math.ceil(seeds / 200));

async function runShard(shard) {
  const result = { passed: 0, failures: [], transitions: new Set() };
  let stray;
  process.on('uncaughtException', (error) => {
    stray = error;
  });
  for (let seed = shard + 1; seed <= seeds && result.failures.length < FAILURES_SHOWN; seed += shards) {
    const error = (await simulate(seed, result).catch((cause) => cause)) ?? stray;
    stray = undefined;
    if (error) result.failures.push(`seed ${seed}: ${error.message}`);
    else result.passed++;
  }
  process.send(result, () => process.disconnect());
}

function diagramFailures(taken) {
  const page = readFileSync(new URL('../../docs/registration.md', import.meta.url), 'utf8');
  const drawn = page.match(/\w+ --> \w+/g) ?? [];
  const isDue = (arrow) => seeds >= SEEDS_FOR_COVERAGE[page.includes(`${arrow}: rare`) ? 'rare' : 'usual'];
  return [
    ...[...taken].filter((arrow) => !drawn.includes(arrow)).map((arrow) => `docs/registration.md lacks ${arrow}`),
    ...drawn.filter((arrow) => isDue(arrow) && !taken.has(arrow)).map((arrow) => `${arrow} was never taken`),
  ];
}

async function runAll() {
  const results = await Promise.all(
    Array.from({ length: shards }, async (_, shard) => {
      const child = fork(fileURLToPath(import.meta.url), [`--seeds=${seeds}`, `--shard=${shard}`], {
        serialization: 'advanced',
      });
      const died = once(child, 'close').then(() => [{ passed: 0, failures: [`shard ${shard} died`], transitions: [] }]);
      return (await Promise.race([once(child, 'message'), died]))[0];
    }),
  );
  const failures = results.flatMap((result) => result.failures);
  if (failures.length > 0) console.log('Run one again with: npm run test:simulation -- --seed S');
  else failures.push(...diagramFailures(new Set(results.flatMap(({ transitions }) => [...transitions]))));
  for (const failure of failures) console.log(failure);
  console.log(`simulation: ${results.reduce((sum, { passed }) => sum + passed, 0)} passed, ${failures.length} failed`);
  process.exitCode = failures.length > 0 ? 1 : 0;
}

async function runUntil(invariant) {
  for (let seed = 1; seed <= seeds; seed++) {
    const error = await simulate(seed, { transitions: new Set() }).catch((cause) => cause);
    if (!error?.message.startsWith(`${invariant}: `)) continue;
    console.log(`seed ${seed}: ${error.message}`);
    process.exit(1);
  }
}

if (!(Number.isInteger(seeds) && seeds > 0)) throw new Error('--seeds takes a whole number above 0');
if (values.seed)
  await simulate(Number(values.seed), { log: (now, line) => console.log((now / 1000).toFixed(3).padStart(10), line) });
else if (values.until) await runUntil(values.until);
else if (values.shard) await runShard(Number(values.shard));
else await runAll();

// Fuzzes one parser in this process. Whatever is thrown here, or escapes from a callback, is a finding.
// A target exports start(context), which gives { next(), finish() }. next() tries one case and says if it was accepted.
import assert from 'node:assert/strict';
import { ftruncateSync, openSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { seededRandom } from '../support/virtual/time.js';
import { mutator } from './mutator.js';
import { expectRefusal } from './verdict.js';

/** Of CPU, which a busy machine does not stretch. Linear work on the largest input takes a fraction of it. */
const MOST_MILLISECONDS = 1000;
const MOST_GROWTH = 24e6;
const WARM_UP_CASES = 50;
const WEIGHING_INTERVAL = 2000;

const [parser, seed, seconds, latestPath] = process.argv.slice(2);
const latest = openSync(latestPath, 'w');
const random = seededRandom(Number(seed));
const mutateOnce = mutator(random);

/** Each input is on disk before it is tried, in case this process does not come back. */
function mutate(...details) {
  const input = mutateOnce(...details);
  ftruncateSync(latest, writeSync(latest, input, 0, input.length, 0));
  return input;
}

function cpuMilliseconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function liveBytes() {
  // The second collection waits for the buffers that the first has freed.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const { start, mostMilliseconds = MOST_MILLISECONDS } = await import(`./targets/${parser}.js`);
const target = await start({ random, mutate, folder: dirname(latestPath) });
const tally = { cases: 0, accepted: 0, slowest: 0, growth: 0 };
let baseline;

function weigh() {
  const bytes = liveBytes();
  baseline ??= bytes;
  tally.growth = Math.max(tally.growth, bytes - baseline);
  assert(tally.growth < MOST_GROWTH, `growth: ${tally.growth} bytes more are alive after case ${tally.cases}`);
}

const end = Date.now() + 1000 * Number(seconds);
for (let weighAt = 0; Date.now() < end; ) {
  const before = cpuMilliseconds();
  try {
    if (await target.next()) tally.accepted++;
  } catch (error) {
    expectRefusal(error);
  }
  tally.cases++;
  tally.slowest = Math.max(tally.slowest, cpuMilliseconds() - before);
  assert(tally.slowest < mostMilliseconds, `hang: case ${tally.cases} took ${tally.slowest} ms of CPU`);
  if (tally.cases < WARM_UP_CASES || Date.now() < weighAt) continue;
  weigh();
  weighAt = Date.now() + WEIGHING_INTERVAL;
}
weigh();
await target.finish?.();
assert(tally.accepted > 0, 'No input was accepted, so the parser was hardly reached');
console.log(
  `${parser}: ${tally.cases} cases, ${Math.round((100 * tally.accepted) / tally.cases)}% accepted, ` +
    `the slowest ${Math.round(tally.slowest)} ms, growth ${(tally.growth / 1e6).toFixed(1)} MB`,
);

// Shows that the simulation can fail: each bug goes into a build of its own, and must break the right invariant.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { build } from 'esbuild';
import { ROOT, temporaryFolder } from '../support/fixtures.js';

const BUGS = [
  {
    what: 'the answer to a challenge leaves by the port that the challenge came to',
    invariant: 'clear-text',
    file: 'access/aka-ipsec.ts',
    change: ['security.temporary?.flow ?? origin', 'origin'],
  },
  {
    what: 'a withdrawn offer keeps its port',
    invariant: 'leak',
    file: 'access/ue-security.ts',
    change: ['if (port) this.cleanup', 'if (port && !this.current) this.cleanup'],
  },
  {
    what: 'a queued job does not wait for the REGISTER in flight',
    invariant: 'overlap',
    file: 'registration/machine/registered.ts',
    change: ['if (state.exchange || turn.now <', 'if (turn.now <'],
  },
  {
    what: 'Retry-After is taken for milliseconds',
    invariant: 'pacing',
    file: 'registration/machine/exchange.ts',
    change: ['(progress.failed.retryAfter ?? 0) * 1000', '(progress.failed.retryAfter ?? 0)'],
  },
  {
    what: 'no timer ends a back-off',
    invariant: 'recovery',
    file: 'registration/machine/machine.ts',
    change: ["return 'until' in state ?", "return 'until' in state && state.name !== 'waiting' ?"],
  },
  {
    what: 'a call whose session expires is kept',
    invariant: 'call',
    file: 'services/call/machine/session-timer.ts',
    change: ['yield* leave(', 'leave('],
  },
];

function planting(file, [right, wrong]) {
  const source = readFileSync(join(ROOT, 'src', file), 'utf8');
  assert.equal(source.split(right).length, 2, `${file} no longer has the line to change`);
  const changed = () => ({ loader: 'ts', contents: source.replace(right, wrong) });
  return { name: 'plant', setup: ({ onLoad }) => onLoad({ filter: new RegExp(`/src/${file}$`) }, changed) };
}

test('the simulation catches planted bugs', async (t) => {
  const folder = temporaryFolder(t);
  const outfile = join(folder, 'simulation.mjs');
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));

  for (const { what, invariant, file, change } of BUGS) {
    await t.test(`${what}: ${invariant}`, async () => {
      await build({
        ...{ entryPoints: [join(ROOT, 'test/simulation/main.ts')], outfile, plugins: [planting(file, change)] },
        ...{ bundle: true, packages: 'external', platform: 'node', format: 'esm' },
      });
      const args = [outfile, '--seeds', '999', '--until', invariant];
      const { status, stdout } = spawnSync(process.execPath, args, { encoding: 'utf8' });
      assert.equal(status, 1, stdout);
      const [failure] = stdout.match(new RegExp(`^seed \\d+: ${invariant}: .*`, 'm')) ?? assert.fail(stdout);
      t.diagnostic(failure);
    });
  }
});

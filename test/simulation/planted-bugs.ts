// Shows that the simulation can fail: each bug goes into a copy of the source, and must break the right invariant.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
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

test('the simulation catches planted bugs', async (t) => {
  const copy = temporaryFolder(t);
  for (const name of ['src', 'test', 'docs', 'package.json', 'tsconfig.json']) {
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));

  for (const { what, invariant, file, change } of BUGS) {
    await t.test(`${what}: ${invariant}`, () => {
      const path = join(copy, 'src', file);
      const source = readFileSync(path, 'utf8');
      assert.equal(source.split(change[0]).length, 2, `${file} no longer has the line to change`);
      writeFileSync(path, source.replace(...change));
      const args = ['--import', 'tsx', 'test/simulation/main.ts', '--seeds', '999', '--until', invariant];
      const { status, stdout } = spawnSync(process.execPath, args, { cwd: copy, encoding: 'utf8' });
      writeFileSync(path, source);
      assert.equal(status, 1, stdout);
      const [failure] = stdout.match(new RegExp(`^seed \\d+: ${invariant}: .*`, 'm')) ?? assert.fail(stdout);
      t.diagnostic(failure);
    });
  }
});

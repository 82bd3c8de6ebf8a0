// What the command does before it needs a network.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

test('usage', { concurrency: 2 }, async (t) => {
  const folder = temporaryFolder(t);
  const sim = join(folder, 'sim.json');
  writeFileSync(sim, JSON.stringify(SUBSCRIBER));
  const options = { cwd: ROOT, env: { ...process.env, XDG_STATE_HOME: folder } };
  const run = (args) =>
    new Promise((resolve) =>
      execFile(
        process.execPath,
        ['--import', 'tsx', 'platforms/cli/main.ts', ...args],
        options,
        (error, stdout, stderr) => resolve({ status: error?.code ?? 0, output: stdout + stderr }),
      ),
    );
  const register = ['register', '--sim', sim, '--pcscf', '127.0.0.1'];
  const cases = [
    [['--help'], 0, /register.*sim.*demo/s],
    [['register', '--help'], 0, /--pcscf.*Examples:/s],
    [['regster'], 2, /Did you mean register/],
    [['register', '--pcscf', '127.0.0.1'], 2, /--sim/],
    [[...register, '--alg', 'sha1'], 2, /"sha1" is not one of hmac-sha-1-96/],
    [[...register, '--feature', 'a=b\r\nVia: x'], 2, /control characters/],
    [['register', '--sim', join(folder, 'none.json'), '--pcscf', '127.0.0.1'], 1, /none\.json/],
  ];
  await Promise.all(
    cases.map(([args, status, pattern]) =>
      t.test(`status ${status}: ${pattern.source}`, async () => {
        const result = await run(args);
        assert.match(result.output, pattern);
        assert.equal(result.status, status);
      }),
    ),
  );
});

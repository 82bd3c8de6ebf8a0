// The README's code blocks, run as they are written. The first is how this test itself is run.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../support/fixtures.js';
import { CLI, createHosts, demo, startLab } from '../support/hosts.js';

const blocks = [...readFileSync(join(ROOT, 'README.md'), 'utf8').matchAll(/^```(\w+)\n(.*?)^```/gms)];
const [, ladder, program, commands, subscriber] = blocks.map(([, , text]) => text);

test('no block is left out of these tests', () => {
  assert.deepEqual(
    blocks.map(([, language]) => language),
    ['sh', 'text', 'js', 'sh', 'json'],
  );
});

test('the ladder is what the demo prints, in that order', async () => {
  let { stdout } = await demo([]);
  for (const line of ladder.trim().split('\n')) {
    const at = stdout.indexOf(line.trim());
    assert(at >= 0, `The demo did not print ${line}`);
    stdout = stdout.slice(at + line.trim().length);
  }
});

test('the program and the commands run against the lab, and exit by themselves', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const cwd = hosts.folder;
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/ims-ue'));
  writeFileSync(join(cwd, 'subscriber.json'), subscriber);
  writeFileSync(join(cwd, 'program.mjs'), program);
  const asCommand = `ims-ue() { "${process.execPath}" "${CLI}" "$@"; }`;
  for (const script of [`"${process.execPath}" program.mjs`, `${asCommand}\n${commands}`]) {
    const { status, stdout, stderr } = await hosts.start('bash', ['-e', '-c', script], { cwd }).done;
    assert.equal(status, 0, stdout + stderr);
    assert.match(stdout, /sip:\+15550000042@.* for 3600 s/);
  }
  const methods = new Set((await lab.messages()).map(({ summary }) => summary));
  assert(['MESSAGE', 'INVITE', 'BYE'].every((method) => methods.has(method)));
  assert.deepEqual(await lab.bindings(), []);
});

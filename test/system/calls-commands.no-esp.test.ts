import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { readWav } from '../../src/media/wav-reader.js';
import { collect, similarity, speak, writeWav } from '../support/audio.js';
import { ECHO, SUBSCRIBER } from '../support/fixtures.js';
import { CLI, createHosts, IPV4, startLab, until } from '../support/hosts.js';

const SPEECH = speak('Testing, one two three.');
const OTHER = { ...SUBSCRIBER, imsi: '001010000000007' };

async function start(t) {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { subscribers: [SUBSCRIBER, OTHER] });
  const path = (name) => join(hosts.folder, name);
  writeFileSync(path('other.json'), JSON.stringify(OTHER));
  await writeWav(path('speech.wav'), SPEECH, 44_100);
  const command = (words, sim = hosts.simFile) =>
    hosts.start(process.execPath, [CLI, ...words, '--sim', sim, '--pcscf', IPV4.pcscf], {
      stdio: 'pipe',
      cwd: hosts.folder,
    });
  const named = (cli, name) => cli.events().filter(({ event }) => event === name);
  return { lab, path, command, named };
}

test('one command calls and the other answers, with WAV files and digits', async (t) => {
  const { path, command, named } = await start(t);
  const callee = command(['answer', '--record', 'heard.wav', '--srtp', 'optional', '--json'], path('other.json'));
  await until(() => named(callee, 'registered')[0]);
  const flags = ['--play', 'speech.wav', '--dtmf', '12', '--srtp', 'required'];
  const caller = await command(['call', '+1 555 000-0007', ...flags]).done;
  assert.equal(caller.status, 0, caller.stderr);
  assert.match(caller.stdout, /Calling \+15550000007\nRinging\nAnswered, in AMR-WB over SRTP\nHung up: \d+ packets/);
  assert.equal((await callee.done).status, 0, callee.stderr);
  assert.equal(named(callee, 'call')[0].remote.number, '+15550000042');
  assert.deepEqual(
    named(callee, 'dtmf').map(({ digit }) => digit),
    ['1', '2'],
  );
  assert.equal(named(callee, 'ended')[0].reason, 'remote-hung-up');
  assert(similarity(SPEECH, await readWav(path('heard.wav'), 16000)) > 0.7);
});

test('raw PCM goes in on standard input and comes out on standard output, alone', async (t) => {
  const { command } = await start(t);
  const cli = command(['call', ECHO, '--play', '-', '--record', '-', '--codec', 'pcmu']);
  const heard = collect(cli.child.stdout);
  cli.child.stdin.end(SPEECH);
  assert.equal((await cli.done).status, 0, cli.stderr);
  assert.match(cli.stderr, /Answered, in PCMU/);
  assert.equal(heard().length % 640, 0);
  assert(similarity(SPEECH, heard()) > 0.7);
});

test('an interrupt hangs up and leaves a whole recording', async (t) => {
  const { lab, path, command, named } = await start(t);
  const cli = command(['call', ECHO, '--record', 'heard.wav', '--play', '-', '--json']);
  await until(
    async () => named(cli, 'answered')[0] && (await readWav(path('heard.wav'), 16000).catch(() => '')).length > 0,
  );
  cli.child.kill('SIGINT');
  assert.equal((await cli.done).status, 0, cli.stderr);
  assert.deepEqual([named(cli, 'ended')[0].reason, await lab.bindings()], ['hung-up', []]);
});

test('a refusal is a failure, and bad input is found before registering', async (t) => {
  const { lab, path, command } = await start(t);
  for (const [flags, status, words] of [
    [['--play', 'sim.json', '--record', 'heard.wav'], 1, /sim.json is not a WAV/],
    [['--play', 'speech.wav', '--record', './speech.wav'], 2, /would overwrite/],
    [['--codec', 'opus'], 2, /must be one of AMR-WB/],
    [['--dtmf', 'xyz'], 2, /--dtmf takes/],
  ]) {
    const cli = await command(['call', ECHO, ...flags]).done;
    assert.match(cli.stderr, words);
    assert.equal(cli.status, status);
  }
  assert.deepEqual([await lab.messages(), existsSync(path('heard.wav'))], [[], false]);
  const refused = await command(['call', '+15550009999']).done;
  assert.match(refused.stderr, /not-delivered.*404/);
  assert.equal(refused.status, 1);
});

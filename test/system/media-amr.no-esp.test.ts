// The system's AMR libraries, between two sessions in virtual time.
import assert from 'node:assert/strict';
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { collect, similarity, speak } from '../support/audio.js';
import { ROOT } from '../support/fixtures.js';
import { run } from '../support/hosts.js';
import { mediaWorld } from '../support/media.js';

const VOICE = speak('The quick brown fox jumps over the lazy dog. Pack my box with five dozen liquor jugs.');
const DURATION = VOICE.length / 32 + 400;

test('other words in the same voice are not taken for ours', (t) => {
  const score = similarity(
    VOICE,
    speak('Please hold the line while we try to connect you to one of our agents in the morning.'),
  );
  t.diagnostic(score.toFixed(3));
  assert(score < 0.6);
});

for (const codec of ['AMR-WB', 'AMR', 'PCMA']) {
  for (const [path, faults, least] of [
    ['a clean path', {}, 0.8],
    ['5% loss and 60 ms of jitter', { loss: 0.05, jitter: 60 }, 0.7],
  ]) {
    test(`${codec} carries speech over ${path}`, async (t) => {
      const { call, time, wire } = mediaWorld(t);
      const { caller, callee } = await call({ codecs: [codec] });
      Object.assign(wire, faults);
      const heard = collect(callee.audio);
      caller.audio.write(VOICE);
      await time.run(DURATION);
      const score = similarity(VOICE, heard());
      t.diagnostic(`${score.toFixed(3)}, buffer ${callee.statistics.bufferDelay} ms`);
      assert(score > least);
    });
  }
}

for (const [codec, top] of [
  ['AMR-WB', 8],
  ['AMR', 7],
]) {
  test(`${codec} is coded in each mode that is requested`, async (t) => {
    const { call, time } = mediaWorld(t);
    const { caller, callee } = await call({ codecs: [codec] });
    caller.audio.write(VOICE);
    for (const mode of [...Array(top + 1).keys(), 0, 15]) {
      callee.requestMode(mode);
      await time.run(200);
      assert.equal(callee.statistics.receiveMode, Math.min(mode, top));
    }
  });

  test(`${codec} with DTX sends one frame in eight during silence, and speech after it arrives`, async (t) => {
    const { call, time } = mediaWorld(t);
    const { caller, callee } = await call({ codecs: [codec], dtx: true });
    const heard = collect(callee.audio);
    await time.run(1000);
    const before = caller.statistics.packetsSent;
    await time.run(1600);
    assert.equal(caller.statistics.packetsSent - before, 10);
    caller.audio.write(VOICE);
    await time.run(DURATION);
    assert(similarity(VOICE, heard()) > 0.8);
    assert.equal(callee.statistics.framesConcealed, 0);
  });
}

test('without its encoder, AMR-WB is offered only for encoded frames, and asking for it says what to install', () => {
  const library = realpathSync(/\S+libvo-amrwbenc\.so\.0$/m.exec(run('ldconfig', '-p'))[0]);
  const script = `
    const { mediaSettings } = await import(${JSON.stringify(join(ROOT, 'src/media/settings.ts'))});
    const outcome = (options) => { try { return mediaSettings(options).codecs.join() } catch (error) { return error } };
    console.log(JSON.stringify([{}, { format: 'encoded' }, { codecs: ['AMR-WB'] }].map(outcome)));`;
  const hide = ['--mount', 'sh', '-c', 'mount --bind /dev/null "$0" && exec "$@"', library];
  const [pcm, encoded, error] = JSON.parse(
    run('unshare', ...hide, process.execPath, '--import', 'tsx', '--input-type=module', '-e', script),
  );
  assert.deepEqual([pcm, encoded, error.code], ['AMR,PCMA,PCMU', 'AMR-WB,AMR,PCMA,PCMU', 'codec-unavailable']);
  assert.match(error.hint, /Install .*libvo-amrwbenc0/);
});

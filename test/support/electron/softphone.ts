// Runs examples/softphone, built by its own script against dist/, with Chromium in Electron's place.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { after } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { toBytes, toSamples } from '../../../src/media/pcm.js';
import { ROOT } from '../fixtures.js';
import { electronOn, launchChromium } from './in-chromium.js';

export const RATE = 16000;
const PATIENCE = 60_000;

export async function until(what, condition) {
  for (const limit = Date.now() + PATIENCE; Date.now() < limit; await sleep(100)) {
    const result = await condition();
    if (result) return result;
  }
  return assert.fail(`Gave up waiting for ${what}`);
}

export function isSilent(sound) {
  return toSamples(sound).every((sample) => Math.abs(sample) < 200);
}

/** Keeps what each call's worklet gives to the speaker. It runs in the page. */
function tapSpeaker() {
  const { connect } = AudioNode.prototype;
  globalThis.speaker = [];
  AudioWorkletNode.prototype.connect = function (target) {
    if (target instanceof AudioDestinationNode) {
      const tap = connect.call(this, new MediaStreamAudioDestinationNode(this.context, { channelCount: 1 }));
      const { readable } = new MediaStreamTrackProcessor({ track: tap.stream.getTracks()[0], maxBufferSize: 1000 });
      void (async () => {
        for await (const data of readable) {
          const samples = new Float32Array(data.numberOfFrames);
          data.copyTo(samples, { planeIndex: 0, format: 'f32-planar' });
          data.close();
          for (const sample of samples) globalThis.speaker.push(Math.round(sample * 0x7fff));
        }
      })();
    }
    return connect.call(this, target);
  };
}

function build(folder) {
  const source = join(ROOT, 'examples/softphone');
  cpSync(source, folder, { recursive: true, filter: (path) => !/(node_modules|dist)$/.test(path) });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/ims-ue'));
  const PATH = [join(ROOT, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  execFileSync('npm', ['run', '--silent', 'build'], { cwd: folder, env: { ...process.env, PATH } });
  mkdirSync(join(folder, 'node_modules/electron'));
  writeFileSync(join(folder, 'node_modules/electron/package.json'), '{ "type": "module", "main": "index.js" }');
  writeFileSync(
    join(folder, 'node_modules/electron/index.js'),
    'export let app, dialog, BrowserWindow; export const become = (api) => ({ app, dialog, BrowserWindow } = api);',
  );
}

/** For one test file. `voice` is the PCM that the microphone repeats. Returns how to start it, once in a test. */
export async function installSoftphone(voice) {
  const folder = mkdtempSync(join(tmpdir(), 'ims-ue-test-'));
  const microphone = join(folder, 'voice.wav');
  build(folder);
  execFileSync('ffmpeg', ['-v', 'error', '-f', 's16le', '-ar', String(RATE), '-i', '-', microphone], { input: voice });
  const browser = await launchChromium(microphone);
  after(async () => {
    await browser.close();
    rmSync(folder, { recursive: true, force: true });
  });
  let starts = 0;

  return async (t, switches = {}) => {
    const context = await browser.newContext({ locale: 'en-GB' });
    context.setDefaultTimeout(PATIENCE);
    await context.addInitScript(`{ const __name = (f) => f; (${tapSpeaker})(); }`);
    const faults = [];
    context.on('weberror', (error) => faults.push(error.error().message));
    context.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
    const { module, events, traffic, errorBoxes } = electronOn(context, switches);
    const exited = once(events, 'exit').then(([code]) => code);
    const opened = once(events, 'window');
    t.after(async () => {
      await context.close();
      await exited;
      assert.deepEqual(faults, []);
    });
    const load = (path, query = '') => import(pathToFileURL(join(folder, path)) + query);
    (await load('node_modules/electron/index.js')).become(module);
    await load('dist/main/main.js', `?${starts++}`);
    const [page, webPreferences] = await Promise.race([opened, exited.then(() => [])]);
    return {
      ...{ page, context, webPreferences, traffic, errorBoxes, exited },
      /** Waits for an element with this text. */
      sees: (selector, hasText) =>
        page
          .locator(selector, { hasText })
          .last()
          .waitFor()
          .catch(async () => assert.fail(`No ${selector} has ${hasText}, in:\n${await page.innerText('body')}`)),
      /** What the speaker plays next. */
      async listen(seconds) {
        const count = Math.round(seconds * RATE);
        await page.evaluate(() => void globalThis.speaker.splice(0));
        await until('the speaker', () => page.evaluate((wanted) => globalThis.speaker.length >= wanted, count));
        return toBytes(Int16Array.from(JSON.parse(await page.evaluate(() => JSON.stringify(globalThis.speaker)))));
      },
    };
  };
}

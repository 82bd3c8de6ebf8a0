// The example softphone as a new user starts it: with no flags, on its built-in lab.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { similarity, speak } from '../support/audio.js';
import { installSoftphone, isSilent, until } from '../support/electron/softphone.js';

execFileSync('ip', ['link', 'set', 'lo', 'up']);
const VOICE = speak('Seven green boats sail home');
const start = await installSoftphone(VOICE);

test('it registers, and an SMS with HTML goes out and comes back as text, by keyboard alone', async (t) => {
  const { page, sees, webPreferences } = await start(t);
  await sees('#state', 'Registered');
  await sees('h1', '+1 555 555 0142');
  await sees('#state-detail', 'aka-tls');
  assert(webPreferences.sandbox && webPreferences.contextIsolation && !webPreferences.nodeIntegration);

  const html = '<img src=x onerror="document.title=1"><script>document.title=1</script><b>&amp; é€😀</b>';
  await page.keyboard.press('Alt+n');
  await page.keyboard.type('+1 (555) 555-0143');
  await page.keyboard.press('Enter');
  await page.keyboard.insertText(html);
  await page.keyboard.press('Enter');
  await sees('.message', 'You wrote');
  await sees('.own .note', 'Delivered');
  const both = [html, `You wrote: ${html}`];
  assert.deepEqual(await page.locator('.message .text').allTextContents(), both);
  assert.equal(await page.locator('.text *, .summary *, img').count(), 0);
  assert.equal(await page.title(), 'Softphone');

  await page.reload();
  await page.locator('#threads button').press('Enter');
  await sees('.message', 'You wrote');
  assert.deepEqual(await page.locator('.message .text').allTextContents(), both);
});

test('the echo plays the microphone back through the speaker, and not while muted', async (t) => {
  const { page, sees, heard, forget } = await start(t);
  await sees('#state', 'Registered');
  await page.getByRole('button', { name: 'Call the echo' }).click();
  await sees('.call', 'Connected');
  const hearsVoice = async () => {
    const sound = await heard(5);
    return sound && similarity(VOICE, sound) > 0.7 && sound;
  };
  const sound = await until('the echo', hearsVoice);
  const [same, other] = [VOICE, speak('Quite another thing to say')].map((speech) => similarity(speech, sound));
  t.diagnostic(`correlation ${same.toFixed(2)}, and with other words ${other.toFixed(2)}`);
  assert(other < 0.55);

  await page.keyboard.press('Alt+m');
  await forget();
  await until('silence', async () => isSilent(await heard(2)));
  await page.keyboard.press('Alt+m');
  await until('sound', async () => !isSilent(await heard(1)));

  await page.keyboard.press('Alt+h');
  await sees('#recents .row', 'Outgoing');
  assert.equal(await page.locator('.call').count(), 0);
});

test('the responder rings when asked, and closing the window in the call ends the program', async (t) => {
  const { page, sees, exited } = await start(t);
  await page.getByRole('button', { name: 'Write to the responder' }).click();
  await sees('#state', 'Registered');
  await page.keyboard.type('call\n');
  await sees('.call', /\+1 555 555 0143\s+Incoming call/);
  await page.keyboard.press('Alt+a');
  await sees('.call', 'Connected');
  await page.close();
  assert.equal(await exited, 0);
});

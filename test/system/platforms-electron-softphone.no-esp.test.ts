// The example softphone in Chromium: on its built-in lab, as a new user starts it, and on another network.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ImsClient } from '../../src/index.js';
import { Lab } from '../../src/lab/index.js';
import { Calls } from '../../src/services/call/index.js';
import { collect, similarity, speak } from '../support/audio.js';
import { installSoftphone, isSilent, RATE, until } from '../support/electron/softphone.js';
import { IMSI, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

const VOICE = speak('Seven green boats sail home before the wind turns');
const OTHER_VOICE = speak('Quite another thing to say');
const PAUSE = Buffer.alloc(RATE);
/** Chromium's noise suppression and gain control take their share. Other words score about 0.3. */
const ALIKE = 0.5;
const CALLER = { impu: 'sip:+15555550199@example.org', password: 'secret' };

execFileSync('ip', ['link', 'set', 'lo', 'up']);
const start = await installSoftphone(Buffer.concat([PAUSE, VOICE, PAUSE]));

/** A lab outside the softphone, with the flags that lead to it. */
async function network(t, sim = SUBSCRIBER) {
  const folder = temporaryFolder(t);
  const ports = { port: 0, tlsPort: 0, wssPort: 0 };
  const subscribers = [SUBSCRIBER, CALLER];
  const lab = await Lab.start({ address: '127.0.0.1', ...ports, subscribers, mechanisms: ['aka-tls', 'digest'] });
  const flags = { sim: join(folder, 'sim.json'), profile: join(folder, 'profile.json'), pcscf: lab.tls[0] };
  writeFileSync(flags.sim, JSON.stringify(sim));
  writeFileSync(flags.profile, JSON.stringify({ tls: { ca: lab.certificate } }));
  process.env.XDG_STATE_HOME = folder;
  const phone = await start(t, { ...flags, smsc: lab.smsc });
  const caller = new ImsClient({ account: CALLER, pcscf: lab.pcscf, mechanisms: 'digest' });
  // Not in a hook of its own, which would be skipped if the softphone's failed.
  void phone.exited.then(() => caller.close()).then(() => lab.close());
  return { ...phone, lab, caller };
}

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

test('the echo plays the microphone back through the speaker', async (t) => {
  const { page, sees, listen } = await start(t);
  await sees('#state', 'Registered');
  // A busy machine can spoil a call, so it calls until one is good.
  const sound = await until('a good echo', async () => {
    await page.getByRole('button', { name: 'Call the echo' }).click();
    await sees('.call', 'Connected');
    const heard = await listen(5);
    await page.getByRole('button', { name: 'Hang up' }).click();
    await page.locator('.call').waitFor({ state: 'detached' });
    return similarity(VOICE, heard) > ALIKE && heard;
  });
  const [same, other] = [VOICE, OTHER_VOICE].map((speech) => similarity(speech, sound));
  t.diagnostic(`correlation ${same.toFixed(2)}, and with other words ${other.toFixed(2)}`);
  assert(other < ALIKE);
  await sees('#recents .row', 'Outgoing');
});

test('a double click makes one call, which goes on without a microphone and says so', async (t) => {
  const { page, context, sees } = await start(t);
  await sees('#state', 'Registered');
  await context.clearPermissions();
  await context.grantPermissions([]);
  await page.getByRole('button', { name: 'Call the echo' }).dblclick();
  await sees('#problem', 'The other end cannot hear you');
  await sees('.call', 'Connected');
  assert.equal(await page.locator('.call').count(), 1);
});

test('a second call puts the first on hold, and closing the window ends the program', async (t) => {
  const { page, sees, exited } = await start(t);
  await sees('#state', 'Registered');
  await page.keyboard.type('+1555555010');
  // From the field, past the erase key, to the pad's 1.
  for (const key of ['Tab', 'Tab', 'ArrowDown', 'ArrowUp', 'Space', 'Tab', 'Enter']) await page.keyboard.press(key);
  await sees('.call', /555 0101\s+Connected/);
  await page.getByRole('button', { name: 'Write to the responder' }).click();
  await page.keyboard.type('call\n');
  await sees('.call', /555 0143\s+Incoming call/);
  await page.keyboard.press('Alt+a');
  await sees('.call', /555 0143\s+Connected/);
  await sees('.call', /555 0101\s+On hold/);
  await page.close();
  assert.equal(await exited, 0);
});

test("a caller is heard after a reload, gets the pad's tones, and hears the microphone unless it is muted", async (t) => {
  const { page, sees, listen, caller, lab, traffic, exited } = await network(t);
  const calls = new Calls(caller);
  await Promise.all([caller.register(), sees('#state', 'Registered')]);
  const missed = await calls.dial('+15550000042');
  await sees('.call', 'Incoming call');
  await missed.hangUp();
  await sees('#recents .row', /555 0199.*Missed/s);

  const call = await calls.dial('+15550000042');
  const [received, digits] = [collect(call.audio), []];
  call.on('dtmf', (digit) => digits.push(digit));
  await page.getByRole('button', { name: 'Answer' }).click();
  await call.answered;
  await page.reload();
  await sees('.call', 'Connected');
  const lastSecond = () => received().subarray(-2 * RATE);
  await until('the microphone', () => !isSilent(lastSecond()));
  await page.keyboard.press('Alt+m');
  await page.keyboard.type('4#');
  await until('the tones', () => digits.join('') === '4#');
  await until("the caller's words", async () => {
    const heard = listen(3);
    call.audio.write(OTHER_VOICE);
    return similarity(OTHER_VOICE, await heard) > ALIKE;
  });
  await until('the mute', () => isSilent(received().subarray(-4 * RATE)));
  await page.keyboard.press('Alt+m');
  await until('the microphone again', () => !isSilent(lastSecond()));

  await page.close();
  await exited;
  assert.equal((await call.ended).reason, 'remote-hung-up');
  assert(!lab.bindings.some(({ imsi }) => imsi === IMSI));
  assert.match(traffic.join(), /15555550199/);
  assert.doesNotMatch(traffic.join(), new RegExp(`${SUBSCRIBER.k}|${SUBSCRIBER.opc}`, 'i'));
});

test('a message that fails is kept to be sent again, and a deleted thread stays deleted', async (t) => {
  const { page, sees, lab } = await network(t);
  await sees('#state', 'Registered');
  await lab.sendSms(IMSI, { from: '<i>Bank</i>', content: 'A notice' });
  await sees('#threads .row', /<i>Bank<\/i>.*1 new/s);
  await page.locator('#threads .row').click();
  assert(await page.locator('#draft').isDisabled());
  await page.getByRole('button', { name: 'Delete conversation' }).click();
  await page.getByRole('button', { name: 'Delete', exact: true }).click();
  await sees('#peer', 'New message');

  await page.getByRole('button', { name: 'Go offline' }).click();
  await sees('#state', /^Offline/);
  await page.getByLabel('To', { exact: true }).fill('+15550000042');
  await page.getByLabel('Message', { exact: true }).fill('To myself');
  await page.keyboard.press('Enter');
  await sees('.note', 'Failed: The client is not registered');
  await page.reload();
  await page.getByRole('button', { name: 'Go online' }).click();
  await sees('#state', 'Registered');
  await page.locator('#threads .row').click();
  await page.getByRole('button', { name: 'Send again' }).click();
  await sees('.note', 'Delivered');
  assert.deepEqual(await page.evaluate(async () => (await ims.inbox()).map(({ text }) => text)), ['To myself']);
});

test('a wrong key is explained, and a number that cannot be called stays in the field', async (t) => {
  const { page, sees } = await network(t, { ...SUBSCRIBER, k: '00'.repeat(16) });
  await sees('#registration-error', 'Check that K and OPc match');
  await page.keyboard.type('+15555550199\n');
  await sees('#problem', 'not registered');
  assert.equal(await page.locator('#number').inputValue(), '+15555550199');
});

for (const [flags, words] of [
  [{ sim: '' }, /--sim=VALUE/],
  [{ pcscf: '127.0.0.1' }, /Give --sim too/],
  [{ sim: 'absent.json' }, /absent\.json/],
]) {
  test(`it does not start with ${JSON.stringify(flags)}, and says why`, async (t) => {
    const { exited, errorBoxes } = await start(t, flags);
    assert.equal(await exited, 1);
    assert.match(errorBoxes[0], words);
  });
}

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Ussd } from '../../src/services/ussd/index.js';
import { DOMAIN, IMSI } from '../support/fixtures.js';
import { serviceWorld } from '../support/virtual/messaging.js';
import { headerOf, MINUTE, SECOND } from '../support/virtual/world.js';

const BALANCE = 'Your balance is 12.34 €';

async function ussdWorld(t, options) {
  const world = await serviceWorld(t, options);
  const ussd = new Ussd(world.client, { language: 'de' });
  await world.register();
  return Object.assign(world, { ussd, dial: (code) => world.finish(ussd.send(code)) });
}

test("a code is dialled as TS 24.390 has it, and the answer is in the network's BYE", async (t) => {
  const world = await ussdWorld(t);
  const { text, expectsReply, reply } = await world.dial('*135#');
  assert.deepEqual([text, expectsReply], [BALANCE, false]);
  const [{ text: invite }] = world.sent(`INVITE sip:*135%23;phone-context=${DOMAIN}@${DOMAIN};user=dialstring `);
  assert.equal(headerOf(invite, 'Recv-Info'), 'g.3gpp.ussd');
  assert.match(headerOf(invite, 'Accept'), /application\/vnd\.3gpp\.ussd\+xml/);
  assert.match(invite, /multipart\/mixed.*m=audio 0 .*<language>de<\/language><ussd-string>\*135#</s);
  assert.match(headerOf(world.sent('REGISTER')[0].text, 'Contact'), /\+g\.3gpp\.nw-init-ussi/);
  assert.deepEqual([world.sent('ACK').length, world.sent('BYE').length], [1, 0]);
  await world.rejects(reply('1'), { code: 'invalid-state' });
});

for (const transport of ['udp', 'tcp']) {
  test(`a menu takes turns by INFO, across a re-authentication, over ${transport}`, async (t) => {
    const world = await ussdWorld(t, { client: { transport }, lab: { challengeAlways: true } });
    const menu = await world.dial('*100#');
    assert.deepEqual([menu.text, menu.expectsReply], ['1 Balance\n2 My number', true]);
    await world.rejects(world.dial('*135#'), { code: 'invalid-state' });
    await world.rejects(menu.reply('\0'), { code: 'invalid-option' });
    await world.finish(world.client.refresh());
    const again = await world.finish(menu.reply('</ussd-string>&'));
    assert.match(again.text, /^No such choice/);
    assert.equal((await world.finish(again.reply('2'))).text, 'Your number is +15550000042');
    assert.equal(headerOf(world.sent('INFO')[0].text, 'Info-Package'), 'g.3gpp.ussd');
  });
}

test('a menu is left by BYE: on request, when the user is silent, and before de-registering', async (t) => {
  const world = await ussdWorld(t);
  await world.finish((await world.dial('*100#')).end());
  assert.equal(world.sent('BYE').length, 1);
  await world.dial('*100#');
  await world.run(11 * MINUTE);
  assert.equal(world.sent('BYE').length, 2);
  await world.dial('*100#');
  await world.finish(world.client.deregister());
  assert(world.sent('BYE')[2].at < world.sent('REGISTER').at(-1).at);
});

test('each failure has its cause, and frees the service for the next code', async (t) => {
  const world = await ussdWorld(t);
  await world.rejects(world.dial('*1#\r\nX: y'), { code: 'invalid-option' });
  await world.rejects(world.dial('*999#'), { code: 'ussd-failed', message: /error 3/ });
  world.lab.inject({ method: 'INVITE', action: { status: 404 } });
  await world.rejects(world.dial('*135#'), { code: 'not-delivered', status: 404 });

  const stopGarbling = world.rewrite(/^BYE.*ussd-data/s, (text) => text.replace('</ussd-data>', ''));
  await world.rejects(world.dial('*135#'), { code: 'malformed-message' });
  stopGarbling();
  const stopDropping = world.rewrite(/^BYE.*ussd-data/s, () => null);
  await world.rejects(world.dial('*135#'), { code: 'ussd-failed', message: /120 s/ });
  stopDropping();
  assert.equal((await world.dial('*135#')).text, BALANCE);

  const menu = await world.dial('*100#');
  world.lab.inject({ method: 'INFO', action: { status: 200 } });
  const pending = menu.reply('1');
  world.lab.terminate(IMSI, 'deactivated');
  await world.rejects(pending, { code: 'not-registered' });
});

test('an INFO that overtakes the 200 is heard, and the route is still that of the 200', async (t) => {
  const world = await ussdWorld(t);
  let accepted;
  const stop = world.rewrite(/^SIP\/2.0 200.*CSeq: 1 INVITE/s, (text) => {
    accepted = text;
    return null;
  });
  const dialling = world.ussd.send('*100#');
  await world.until(() => accepted);
  const headers = {
    ...{ From: headerOf(accepted, 'To'), To: headerOf(accepted, 'From'), 'Call-ID': headerOf(accepted, 'Call-ID') },
    ...{ CSeq: '0 INFO', 'Info-Package': 'g.3gpp.ussd', 'Content-Type': 'application/vnd.3gpp.ussd+xml' },
  };
  const body = Buffer.from('<ussd-data><ussd-string>Early</ussd-string></ussd-data>');
  const info = (more) =>
    world.finish(world.lab.request(IMSI, { method: 'INFO', headers: { ...headers, ...more }, body }));
  assert.equal((await info({ 'Info-Package': 'other' })).status, 469);
  await info();
  const early = await world.finish(dialling);
  stop();
  await world.until(() => world.sent('ACK').length > 0);
  await world.finish(early.end());
  assert.deepEqual(
    [early.text, headerOf(world.sent('BYE')[0].text, 'Route')],
    ['Early', headerOf(accepted, 'Record-Route')],
  );
});

test('the network asks, and notifies', async (t) => {
  const world = await ussdWorld(t);
  const { ussd, lab } = world;
  const ask = () => lab.sendUssd(IMSI, 'Agree?', { expectsReply: true });
  await world.rejects(ask(), { code: 'ussd-failed' });
  await world.run(SECOND);

  const prompts = [];
  ussd.on('prompt', (prompt) => prompts.push(prompt));
  const answer = ask();
  await world.until(() => prompts.length > 0);
  await world.rejects(ask(), { status: 486 });
  assert.equal((await world.finish(prompts[0].reply('Ja, gern'))).expectsReply, false);
  assert.equal(await answer, 'Ja, gern');

  const notified = lab.sendUssd(IMSI, 'Welcome');
  await world.until(() => prompts.length > 1);
  await world.rejects(prompts[1].reply('Thanks'), { code: 'invalid-state' });
  await world.finish(notified);
  await world.run(SECOND);
  assert.match(world.sent('INFO').at(-1).text, /<anyExt><UnstructuredSS-Notify\/>/);
  assert.deepEqual(
    prompts.map(({ text, expectsReply }) => [text, expectsReply]),
    [
      ['Agree?', true],
      ['Welcome', false],
    ],
  );
  assert.equal((await world.dial('*135#')).text, BALANCE);
});

test('a turn that a later one has overtaken gets 500, and is not shown', async (t) => {
  const world = await ussdWorld(t);
  const prompts = [];
  world.ussd.on('prompt', (prompt) => prompts.push(prompt));
  await world.dial('*100#');
  const [{ text }] = world.sent('INFO', 'core');
  const copied = ['From', 'To', 'Call-ID', 'Info-Package', 'Content-Type'].map((name) => [name, headerOf(text, name)]);
  const headers = { ...Object.fromEntries(copied), CSeq: '0 INFO' };
  const body = Buffer.from('<ussd-data><ussd-string>Stale</ussd-string></ussd-data>');
  const { status } = await world.finish(world.lab.request(IMSI, { method: 'INFO', headers, body }));
  assert.deepEqual([status, prompts], [500, []]);
});

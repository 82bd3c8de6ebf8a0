// The service interface, as an application uses it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { Messages } from '../../src/services/message/index.js';
import { Ussd } from '../../src/services/ussd/index.js';
import { hex, IMSI, ROOT } from '../support/fixtures.js';
import { OTHER_NUMBER, serviceWorld, smsOn } from '../support/virtual/messaging.js';
import { headerOf, SECOND } from '../support/virtual/world.js';

const ask = (world, method, headers) => world.finish(world.lab.request(IMSI, { method, headers }));
const contactOf = (world) => headerOf(world.sent('REGISTER').at(-1).text, 'Contact');

test('the service in docs/services.md works between two devices, beside Messages', async (t) => {
  const [, section] = readFileSync(join(ROOT, 'docs/services.md'), 'utf8').split('## A service of your own');
  const [, code] = /```js\n(.*?)```/s.exec(section);
  const { doorbell } = await import(`data:text/javascript,${encodeURIComponent(code)}`);
  const world = await serviceWorld(t);
  const other = world.otherClient();
  const heard = [];
  doorbell(other, (door) => heard.push(door));
  new Messages(other).on('message', ({ text }) => heard.push(`text: ${text}`));
  const bell = doorbell(world.client, () => {});
  const messages = new Messages(world.client);
  await world.finish(other.register());
  // It waits for the registration that is under way.
  void world.client.register();
  assert.equal(await world.finish(bell.ring(OTHER_NUMBER, 'front')), true);
  await world.finish(messages.send(OTHER_NUMBER, 'back'));
  assert.deepEqual(heard, ['front', 'text: back']);
  assert.match(contactOf(world), /;\+org\.example\.doorbell/);
});

test('a service is told of each line and before the end, and its faults stay its own', async (t) => {
  const world = await serviceWorld(t);
  const calls = [];
  const link = world.client.use({
    methods: ['REFER'],
    receive: ({ request }) => request.method === 'REFER' && assert.fail('a bug'),
    lineUp: (line) => calls.push('up') && line.whenDown(() => calls.push('down')),
    finish: () => new Promise(() => calls.push('finish')),
  });
  await world.register();
  await world.finish(world.client.refresh());
  assert.equal((await ask(world, 'REFER')).status, 500);
  assert.match(world.notices('request-failed')[0].message, /a bug/);
  for (const request of [{ method: 'A\r\nX: y' }, { method: 'INFO', headers: [['A', 'b\r\nX: y']] }]) {
    await world.rejects(link.request(OTHER_NUMBER, request), { code: 'invalid-option' });
  }
  world.client.use({ lineUp: () => calls.push('removed') }).remove();
  world.lab.terminate(IMSI, 'deactivated');
  await world.until(() => world.events('registered').length === 2);
  await world.finish(world.client.deregister());
  assert.deepEqual(calls, ['up', 'down', 'up', 'finish', 'down']);
});

test('services add to the registration only while they are in use', async (t) => {
  const world = await serviceWorld(t);
  await world.register();
  const face = async () => {
    await world.run(SECOND);
    const { headers } = await ask(world, 'OPTIONS');
    return [contactOf(world).split('>;')[1], headers.get('Allow'), headers.get('Accept')];
  };
  const bare = await face();
  assert.doesNotMatch(contactOf(world), /methods|\+g\./);
  assert.deepEqual(bare.slice(1), ['OPTIONS, NOTIFY, ACK, CANCEL', 'application/reginfo+xml']);
  assert.equal((await ask(world, 'MESSAGE')).status, 405);

  const services = [new Messages(world.client), smsOn(world.client).sms, new Ussd(world.client)];
  assert.match((await face()).join(' '), /smsip.*ussi.*methods=".*MESSAGE, INVITE, INFO, BYE.*3gpp\.sms/);
  for (const service of services) await service.close();
  assert.deepEqual(await face(), bare);
});

test('the main entry point loads no service', () => {
  const files = new Set([join(ROOT, 'src/index.ts')]);
  for (const file of files) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/from '(\.[^']+)\.js'/g)) {
      files.add(join(dirname(file), `${path}.ts`));
    }
  }
  assert(files.has(join(ROOT, 'src/client/services.ts')));
  assert.deepEqual(
    [...files].filter((file) => file.startsWith(join(ROOT, 'src/services'))),
    [],
  );
});

test('the lab answers a malformed SMS or USSD body with a 400 that says why', async (t) => {
  const world = await serviceWorld(t);
  const link = world.client.use({});
  await world.register();
  for (const [type, body, why] of [
    ['application/vnd.3gpp.sms', hex('00'), /cut short/],
    ['application/vnd.3gpp.sms', hex('000100000101'), /cut short/],
    ['application/vnd.3gpp.ussd+xml', Buffer.from('<ussd-data>'), /not well-formed/],
  ]) {
    const request = { method: 'MESSAGE', headers: [['Content-Type', type]], body };
    const { status, headers } = await world.finish(link.request(OTHER_NUMBER, request));
    assert.equal(status, 400);
    assert.match(headers.get('Warning'), why);
  }
});

// MESSAGE, and through it what TS 24.229 5.1.2A asks of every request.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Messages } from '../../src/services/message/index.js';
import { parseMessage } from '../../src/sip/parser.js';
import { DOMAIN, hex, IDENTITIES, IMSI } from '../support/fixtures.js';
import { bodyOf, OTHER_NUMBER, serviceWorld } from '../support/virtual/messaging.js';
import { headerOf, headersOf } from '../support/virtual/world.js';

async function messageWorld(t, options) {
  const world = await serviceWorld(t, options);
  const [received, atOther] = [[], []];
  const messages = new Messages(world.client).on('message', (message) => received.push(message));
  const other = world.otherClient();
  new Messages(other).on('message', (message) => atOther.push(message));
  const registration = await world.register();
  await world.finish(other.register());
  return Object.assign(world, {
    ...{ messages, received, atOther, registration },
    /** Returns the request as it left. */
    async send(...args) {
      await world.finish(messages.send(...args));
      return world.sent('MESSAGE').at(-1).text;
    },
    post: (headers, body) => world.finish(world.lab.request(IMSI, { method: 'MESSAGE', headers, body })),
  });
}

test('a request follows the Service-Route, names its identity and mirrors Security-Server', async (t) => {
  const world = await messageWorld(t, { client: { accessNetwork: { type: 'VDSL' } } });
  assert.match(headerOf(world.sent('REGISTER')[0].text, 'Contact'), /;methods="[A-Z,]*MESSAGE/);
  const text = await world.send(OTHER_NUMBER, 'Grüße', { displayName: 'Ann' });
  const { pcscf } = world.events('security').find(({ state }) => state === 'established');
  const listed = (message, name) => parseMessage(Buffer.from(message, 'latin1')).headers.list(name);
  assert.deepEqual(listed(text, 'Route'), [`<sip:192.0.2.1:${pcscf.portS};lr>`, ...world.registration.serviceRoute]);
  assert.deepEqual(
    listed(text, 'Security-Verify'),
    listed(world.sent('SIP/2.0 401', 'core')[0].text, 'Security-Server'),
  );
  const names = ['P-Preferred-Identity', 'Require', 'Proxy-Require', 'P-Access-Network-Info', 'Privacy', 'Contact'];
  assert.deepEqual(
    names.map((name) => headerOf(text, name)),
    [`"Ann" <${IDENTITIES[0]}>`, 'sec-agree', 'sec-agree', 'VDSL', undefined, undefined],
  );
  const [{ from, to, text: said }] = world.atOther;
  assert.deepEqual(from, { uri: IDENTITIES[0], number: '+15550000042', displayName: 'Ann', isAsserted: true });
  assert.deepEqual([to, said], [`sip:${OTHER_NUMBER}@${DOMAIN}`, 'Grüße']);
});

test('privacy, another identity and caller preferences', async (t) => {
  const world = await messageWorld(t);
  const options = { anonymous: true, identity: IDENTITIES[1], acceptContact: { audio: true }, noFork: true };
  const text = await world.send(OTHER_NUMBER, 'Hi', options);
  assert.deepEqual(
    ['Privacy', 'P-Preferred-Identity', 'Accept-Contact', 'Request-Disposition'].map((name) => headerOf(text, name)),
    ['id', `<${IDENTITIES[1]}>`, '*;audio', 'no-fork'],
  );
  assert.match(headerOf(text, 'From'), /^"Anonymous" <sip:anonymous@anonymous\.invalid>;tag=/);
  assert.deepEqual(world.atOther[0].from, { isAsserted: false });
  await world.rejects(world.send(OTHER_NUMBER, 'Hi', { identity: 'tel:+1' }), /not a registered identity/);
  await world.rejects(world.send(OTHER_NUMBER, 'Hi', { anonymus: true }), /Did you mean anonymous/);
  await world.rejects(world.send(OTHER_NUMBER, 'Hi', { anonymous: 'yes' }), /anonymous must be/);
});

test('numbers and addresses become Request-URIs', async (t) => {
  const world = await messageWorld(t);
  for (const [to, uri] of Object.entries({
    '+1 (555) 000-0043': `sip:+15550000043@${DOMAIN};user=phone`,
    '+44 (0)20 7946 0000': `sip:+442079460000@${DOMAIN};user=phone`,
    '(0)20 7946': `sip:0207946;phone-context=${DOMAIN}@${DOMAIN};user=phone`,
    '*31#5': `sip:*31%235;phone-context=${DOMAIN}@${DOMAIN};user=phone`,
    'tel:+1-555': 'tel:+1555',
    'tel:555': `tel:555;phone-context=${DOMAIN}`,
    'tel:555;phone-context=+1': 'tel:555;phone-context=+1',
    'bob@example.org': 'sip:bob@example.org',
  })) {
    world.lab.inject({ method: 'MESSAGE', action: { status: 202 } });
    const text = await world.send(to, 'Hi');
    assert.deepEqual([text.split(' ')[1], headerOf(text, 'To')], [uri, `<${uri}>`]);
  }
});

test('no recipient, name, type or header can add a header', async (t) => {
  const world = await messageWorld(t);
  const refused = (...args) => world.rejects(world.send(...args), { code: 'invalid-option' });
  for (const tail of ['\r\nX: y', '\nX: y', '\rX: y', '\n', '\0', '>;x=<', '"', ' x', '?X=y']) {
    for (const to of ['+1555', 'tel:+1555', 'a@b', 'sip:a@b', 'sip:a@b;p=', 'urn:service:sos'])
      await refused(to + tail, '');
  }
  for (const evil of ['a\r\nX: y', 'a\nX: y', 'a\rX: y', 'a\x85']) {
    await refused(OTHER_NUMBER, { contentType: `text/plain;${evil}`, body: '' });
    for (const options of [
      { displayName: evil },
      { identity: `${IDENTITIES[0]};${evil}`, headers: { Subject: evil } },
      { headers: { [evil]: 'a' } },
      { acceptContact: { [evil]: true } },
      { acceptContact: { '+a': evil } },
    ]) {
      await refused(OTHER_NUMBER, '', options);
    }
  }
  for (const name of ['From', 'f', 'content-length']) await refused(OTHER_NUMBER, '', { headers: { [name]: '1' } });
  assert.deepEqual(world.sent('MESSAGE'), []);

  for (const displayName of ['" <sip:boss@example.org>, "', 'back\\', '<a>;tag=1', 'Zoë']) {
    const text = await world.send(OTHER_NUMBER, '', { displayName, identity: `${IDENTITIES[0]};a\r\nX: y` });
    assert.deepEqual([headersOf(text, 'From').length, headerOf(text, 'X')], [1, undefined]);
    const { from } = world.atOther.at(-1);
    assert.deepEqual([from.displayName, from.uri], [displayName, IDENTITIES[0]]);
  }
});

test('a 504 that asks for restoration brings a new registration, and the request once more', async (t) => {
  const world = await messageWorld(t);
  world.lab.inject({ method: 'MESSAGE', action: 'restoration' });
  await world.send(OTHER_NUMBER, 'Hi');
  assert.deepEqual([world.events('registered').length, world.atOther.length], [2, 1]);

  world.lab.inject({ method: 'MESSAGE', action: { status: 504 } });
  await world.rejects(world.send(OTHER_NUMBER, 'Hi'), { code: 'network-failure', status: 504 });
  assert.deepEqual([world.events('registered').length, world.sent('MESSAGE').length], [2, 3]);
});

test('text is read in its charset, and anything else stays bytes', async (t) => {
  const world = await messageWorld(t);
  for (const [type, bytes, text] of [
    ['text/plain', 'c3a9', 'é'],
    ['TEXT/Plain; charset="ISO-8859-1"', 'e9', 'é'],
    ['text/plain;charset=koi8-r', 'd6', 'ж'],
    ['text/plain;charset=UTF-16', '00e9', 'é'],
    ['text/plain;charset=UTF-16', 'feff00e9', 'é'],
    ['text/plain;charset=UTF-16', 'fffee900', 'é'],
    ['text/plain', 'fffee900', 'é'],
    ['text/plain', 'feff00e9', 'é'],
    ['text/plain', 'efbbbfc3a9', 'é'],
    ['text/plain', '41e9', undefined],
    ['text/plain;charset=unheard-of', '41', undefined],
    ['image/png', '00ff0d0a0d0a', undefined],
  ]) {
    assert.equal((await world.post({ 'Content-Type': type }, hex(bytes))).status, 200);
    const message = world.received.at(-1);
    assert.deepEqual([type, message.text, Buffer.from(message.body)], [type, text, hex(bytes)]);
  }
  const body = Buffer.from(Array.from({ length: 2048 }, (_, index) => index));
  assert.deepEqual(bodyOf({ text: await world.send(OTHER_NUMBER, { contentType: 'a/b', body }) }), body);
  assert.deepEqual(Buffer.from(world.atOther[0].body), body);
  await world.rejects(world.send(OTHER_NUMBER, { contentType: 'text/plain;charset=latin1', body: 'é' }), /as bytes/);
});

test('the sender and the called identity are as the network presents them', async (t) => {
  const world = await messageWorld(t);
  const asserted = { 'P-Asserted-Identity': '"Bo" <sip:bo@example.org>, <tel:+1-555>' };
  await world.post({ ...asserted, 'P-Called-Party-ID': `<${IDENTITIES[1]}>` });
  await world.post({ ...asserted, Privacy: 'id' });
  assert.deepEqual(
    world.received.map(({ from, to }) => [from, to]),
    [
      [{ uri: 'sip:bo@example.org', number: '+1555', displayName: 'Bo', isAsserted: true }, IDENTITIES[1]],
      [{ isAsserted: true }, IDENTITIES[0]],
    ],
  );
});

test('what nobody takes is not answered with 200', async (t) => {
  const world = await messageWorld(t);
  assert.equal((await world.post({ 'Content-Type': 'application/vnd.3gpp.sms' }, hex('0100'))).status, 415);
  const packed = await world.post({ 'Content-Type': 'text/plain', 'Content-Encoding': 'gzip' }, hex('1f8b'));
  assert.deepEqual([packed.status, packed.headers.get('Accept-Encoding')], [415, 'identity']);
  world.messages.removeAllListeners();
  assert.equal((await world.post({})).status, 480);
  await world.finish(world.client.deregister());
  await world.rejects(world.send(OTHER_NUMBER, 'Hi'), { code: 'not-registered' });
});

test('a MESSAGE whose connection is reset is not sent again, since it may have arrived', async (t) => {
  const world = await messageWorld(t, { client: { transport: 'tcp' } });
  world.rewrite(/^SIP\/2.0 20.*^CSeq: \d+ MESSAGE/ms, () => null);
  world.time.after(100, () => world.lab.resetConnections());
  let sendings = 0;
  world.client.on('sip', ({ direction, summary }) => direction === 'sent' && summary === 'MESSAGE' && sendings++);
  await assert.rejects(world.send(OTHER_NUMBER, 'once'), { code: 'connection-lost' });
  assert.deepEqual([sendings, world.atOther.length], [1, 1]);
});

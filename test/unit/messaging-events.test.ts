// SUBSCRIBE and PUBLISH. The lab has no presence server, so each test gives the answers.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Events } from '../../src/services/events/index.js';
import { DOMAIN, IDENTITIES, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { bodyOf, serviceWorld } from '../support/virtual/messaging.js';
import { HOUR, headerOf, MINUTE, PCSCFS, SECOND } from '../support/virtual/world.js';

const SUMMARY = 'Messages-Waiting: yes\r\nMessage-Account: sip:vm@example.org\r\nVoice-Message: 2/8 (0/2)\r\n';

async function eventWorld(t, options) {
  const world = await serviceWorld(t, options);
  const service = new Events(world.client);
  await world.register();
  const subscribes = () => world.sent('SUBSCRIBE').filter(({ text }) => headerOf(text, 'Event') !== 'reg');
  let sequence = 0;
  return Object.assign(world, {
    ...{ service, subscribes },
    answer: (method, status, headers) => world.lab.inject({ method, action: { status, headers } }),
    /** Each as its entity tag, its expiry and whether it has a body. */
    publishes: () =>
      world
        .sent('PUBLISH')
        .map((sent) => [headerOf(sent.text, 'SIP-If-Match'), headerOf(sent.text, 'Expires'), bodyOf(sent).length > 0]),
    /** In the dialog of the last SUBSCRIBE. */
    async notify(state, body = '', type = 'text/plain') {
      const of = (name) => headerOf(subscribes().at(-1).text, name);
      const headers = {
        ...{ From: '<sip:server@example.org>;tag=s', To: of('From'), 'Call-ID': of('Call-ID'), Event: of('Event') },
        ...{ CSeq: `${++sequence} NOTIFY`, Contact: '<sip:server.example.org>', 'Content-Type': type },
        'Subscription-State': state,
      };
      return (await world.finish(world.lab.request(IMSI, { method: 'NOTIFY', headers, body: Buffer.from(body) })))
        .status;
    },
    /** Has the SUBSCRIBE that `subscribing` sends accepted. */
    accepted(subscribing) {
      world.answer('SUBSCRIBE', 200, { Expires: '600' });
      return world.finish(subscribing);
    },
  });
}

test('a subscription meets a 423, is refreshed in its dialog, and is ended', async (t) => {
  const world = await eventWorld(t);
  world.answer('SUBSCRIBE', 423, { 'Min-Expires': '600' });
  const watch = await world.accepted(world.service.watchMessageWaiting({ expires: 60 }));
  const updates = [];
  watch.on('update', (state) => updates.push(state));
  assert.equal(await world.notify('active;expires=600', SUMMARY), 200);
  const counts = { voice: { new: 2, old: 8, newUrgent: 0, oldUrgent: 2 } };
  assert.deepEqual(updates, [{ isWaiting: true, account: 'sip:vm@example.org', counts }]);

  world.answer('SUBSCRIBE', 200, { Expires: '600' });
  await world.run(301 * SECOND);
  await world.finish(watch.stop());
  await world.run(HOUR);
  assert.deepEqual(
    world.subscribes().map(({ text }) => [text.split(' ')[1], headerOf(text, 'Expires')]),
    [
      [IDENTITIES[0], '60'],
      [IDENTITIES[0], '600'],
      ['sip:server.example.org', '600'],
      ['sip:server.example.org', '0'],
    ],
  );
});

test('a NOTIFY that overtakes the 200 still reaches a listener', async (t) => {
  const world = await eventWorld(t);
  world.lab.inject({ method: 'SUBSCRIBE', action: 'silence' });
  const updates = [];
  void world.service
    .subscribe('dialog', { to: 'bob@example.org', accept: 'text/plain' })
    .then((watch) => watch.on('update', ({ text, subscriptionState }) => updates.push([text, subscriptionState])));
  await world.until(() => world.subscribes().length > 0);
  await world.notify('pending;expires=600', 'early');
  assert.deepEqual(updates, [['early', 'pending']]);
});

test('presence is read from any device, and a damaged document changes nothing', async (t) => {
  const world = await eventWorld(t);
  const watch = await world.accepted(world.service.watchPresence('bob@example.org'));
  const tuple = (basic) => `<p:tuple><p:status><p:basic>${basic}</p:basic></p:status></p:tuple>`;
  await world.notify('active', `<p:presence>${tuple('closed')}${tuple('open')}<p:note>Hi</p:note></p:presence>`);
  await world.notify('active', '<presence>');
  assert.deepEqual([watch.state, world.notices('malformed-message').length], [{ isOpen: true, note: 'Hi' }, 1]);
});

test('the notifier ends a subscription: for now, and for good', async (t) => {
  const world = await eventWorld(t);
  const watch = await world.accepted(world.service.subscribe('dialog'));
  const ends = [];
  watch.on('end', (end) => ends.push(end));
  world.answer('SUBSCRIBE', 200);
  await world.notify('terminated;reason=deactivated');
  await world.until(() => world.subscribes().length === 2);
  assert.equal(ends.length, 0);
  await world.notify('terminated;reason=rejected');
  await world.run(HOUR);
  assert.deepEqual([ends.length, world.subscribes().length], [1, 2]);
});

test('a subscription whose identity has gone ends with that error', async (t) => {
  const identity = `sip:work@${DOMAIN}`;
  const world = await eventWorld(t, { lab: { subscribers: [{ ...SUBSCRIBER, furtherIdentities: [identity] }] } });
  await world.finish(world.client.addIdentity(identity));
  await world.run(SECOND);
  const watch = await world.accepted(world.service.subscribe('dialog', { identity }));
  const ended = new Promise((resolve) => watch.on('end', resolve));
  await world.finish(world.client.removeIdentity(identity));
  assert.match((await world.finish(ended)).error.message, /not a registered identity/);
});

test('refusals and bad input reject, and leave nothing running', async (t) => {
  const world = await eventWorld(t);
  const { service } = world;
  const content = { contentType: 'a/b', body: 'c' };
  await world.rejects(service.subscribe('dialog'), { status: 489 });
  await world.rejects(service.publish('dialog', content), { status: 489 });
  for (const attempt of [
    () => service.subscribe('a\r\nX: y'),
    () => service.subscribe('a', { accept: 'a/b\r\nX: y' }),
    () => service.subscribe('a', { to: 'a@b>' }),
    () => service.subscribe('a', { expires: 0 }),
    () => service.subscribe('a', { expire: 60 }),
    () => service.watchPresence(),
    () => service.publish('a'),
    () => service.publish('a', content, { to: 'bob@example.org' }),
    () => service.publishPresence({ open: true }),
    () => service.publishPresence({ isOpen: true, note: '\0' }),
  ]) {
    await assert.rejects(world.finish(attempt()), { code: 'invalid-option' }, String(attempt));
  }
  await world.run(2 * HOUR);
  assert.deepEqual([world.subscribes().length, world.publishes().length], [1, 1]);
});

test('a publication meets a 423, is refreshed, changed, forgotten with a 412, and removed', async (t) => {
  const world = await eventWorld(t);
  const grant = (tag) => world.answer('PUBLISH', 200, { 'SIP-ETag': tag, Expires: '600' });
  world.answer('PUBLISH', 423, { 'Min-Expires': '600' });
  for (const tag of 'abc') grant(tag);
  world.answer('PUBLISH', 412);
  grant('d');
  const publication = await world.finish(world.service.publishPresence({ isOpen: true }, { expires: 60 }));
  await world.run(301 * SECOND);
  await world.finish(publication.update({ isOpen: false, note: 'Out' }));
  await world.run(301 * SECOND);
  assert.match(world.sent('PUBLISH').at(-1).text, /<basic>closed<.*<note>Out</);
  await world.finish(publication.remove());
  await world.rejects(publication.update({ isOpen: true }), { code: 'invalid-state' });
  await world.run(HOUR);
  assert.deepEqual(world.publishes(), [
    [undefined, '60', true],
    [undefined, '600', true],
    ['a', '600', false],
    ['b', '600', true],
    ['c', '600', false],
    [undefined, '600', true],
    ['d', '0', false],
  ]);
});

test('a refresh that fails is tried again, no sooner than Retry-After', async (t) => {
  const world = await eventWorld(t);
  world.answer('PUBLISH', 200, { 'SIP-ETag': 'a', Expires: '600' });
  world.answer('PUBLISH', 500, { 'Retry-After': '200' });
  await world.finish(world.service.publishPresence({ isOpen: true }));
  await world.until(() => world.publishes().length === 3);
  const [, failed, next] = world.sent('PUBLISH');
  assert(next.at - failed.at >= 200 * SECOND);
  assert.equal(world.notices('publication-failed').length, 1);
});

for (const [how, client, disturb] of [
  ['the network ends the registration', {}, (world) => world.lab.terminate(IMSI, 'deactivated')],
  ['deregister() and register()', {}, (world) => world.client.deregister().then(() => world.client.register())],
  [
    'another flow takes over',
    { outbound: 2, pcscf: PCSCFS.slice(0, 2) },
    (world) =>
      world.lab.inject({ action: { status: 500 }, pcscf: 0, times: 99 }) && world.client.refresh().catch(() => {}),
  ],
]) {
  test(`both are made again after ${how}`, async (t) => {
    const world = await eventWorld(t, { client });
    world.lab.inject({ method: 'PUBLISH', action: { status: 200, headers: { 'SIP-ETag': 'a' } }, times: 99 });
    const watch = await world.accepted(world.service.watchMessageWaiting());
    await world.notify('active;expires=7200');
    await world.finish(world.service.publishPresence({ isOpen: true }, { expires: 7200 }));
    world.rewrite(/^SIP\/2.0 (489|481).*CSeq: \d+ SUBSCRIBE/s, (text) => text.replace(/4\d\d.*/, '200 OK'));
    void disturb(world);
    const openings = () => world.subscribes().filter(({ text }) => headerOf(text, 'CSeq') === '1 SUBSCRIBE');
    const lasting = () => world.publishes().filter(([, expires]) => expires !== '0');
    await world.until(() => openings().length === 2 && lasting().length === 2, 50 * MINUTE);
    await world.notify('active;expires=7200', SUMMARY);
    assert.equal(watch.state.isWaiting, true);

    await world.finish(world.client.close());
    const lastExpiries = [world.subscribes(), world.sent('PUBLISH')].map((all) => headerOf(all.at(-1).text, 'Expires'));
    assert.deepEqual(lastExpiries, ['0', '0']);
  });
}

test('a subscription follows the leading flow back, so that the loss of the other does not end it', async (t) => {
  const world = await eventWorld(t, { client: { outbound: 2, pcscf: PCSCFS.slice(0, 2) } });
  const openings = () => world.subscribes().filter(({ text }) => headerOf(text, 'CSeq') === '1 SUBSCRIBE');
  world.rewrite(/^SIP\/2.0 489.*CSeq: \d+ SUBSCRIBE/s, (text) => text.replace(/489.*/, '200 OK'));
  await world.finish(world.service.watchMessageWaiting());
  await world.notify('active;expires=3600');
  const mend = world.lab.inject({ action: { status: 500 }, pcscf: 0, times: 99 });
  void world.client.refresh().catch(() => {});
  await world.until(() => openings().length === 2);
  await world.notify('active;expires=86400');
  mend();
  await world.until(() => openings().length === 3, HOUR);
  assert.deepEqual(
    openings().map(({ to }) => to.address),
    [PCSCFS[0], PCSCFS[1], PCSCFS[0]],
  );
});

test('a refresh starts a new subscription if it shows that the old one has gone, or brings no NOTIFY', async (t) => {
  for (const [status, isNotified, dialogs] of [
    [404, false, 2],
    [480, false, 2],
    [489, false, 2],
    [500, false, 1],
    [200, false, 2],
    [200, true, 1],
    [204, false, 1],
  ]) {
    const world = await eventWorld(t);
    await world.accepted(world.service.subscribe('dialog'));
    await world.notify('active;expires=600');
    world.answer('SUBSCRIBE', status, { Expires: '600' });
    await world.run(301 * SECOND);
    if (isNotified) await world.notify('active');
    await world.run(140 * SECOND);
    const callIds = new Set(world.subscribes().map(({ text }) => headerOf(text, 'Call-ID')));
    assert.equal(callIds.size, dialogs, `${status} ${isNotified}`);
  }
});

test('after probation without a time, the next SUBSCRIBE waits', async (t) => {
  const world = await eventWorld(t);
  await world.accepted(world.service.subscribe('dialog'));
  await world.notify('terminated;reason=probation');
  await world.run(25 * SECOND);
  assert.equal(world.subscribes().length, 1);
  await world.until(() => world.subscribes().length === 2, 2 * MINUTE);
});

test('a NOTIFY for a subscription that has been stopped gets 481', async (t) => {
  const world = await eventWorld(t);
  const watch = await world.accepted(world.service.subscribe('dialog'));
  await world.notify('active;expires=600');
  await world.finish(watch.stop());
  assert.equal(await world.notify('terminated;reason=timeout'), 481);
});

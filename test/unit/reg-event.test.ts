import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DOMAIN, IDENTITIES, IMSI } from '../support/fixtures.js';
import { HOUR, headerOf, headersOf, MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const NOTIFY = /^NOTIFY/;
const reasons = (world) => world.events('deregistered').map(({ reason }) => reason);
const initialRegisters = (world) => world.sent('REGISTER').filter((message) => !message.protected);

/** Has the lab send a NOTIFY, with a body of our choosing. OWN stands for the client's contact. */
async function notify(world, body) {
  const own = world.lab.bindings[0].contact;
  const stop = world.rewrite(NOTIFY, (text) => text.replace(/<reginfo.*/s, body.replaceAll('OWN', own)));
  world.lab.reauthenticate(IMSI, 3500);
  await world.run(35);
  stop();
  await world.run(SECOND);
}

const reginfo = (attributes, aor, state, contacts) =>
  `<reginfo ${attributes}><registration aor="${aor}" id="1" state="${state}">${contacts}</registration></reginfo>`;
const contact = (attributes, uri = 'OWN', extra = '') =>
  `<contact id="1" ${attributes}><uri>${uri}</uri>${extra}</contact>`;
const DEACTIVATED = 'state="terminated" event="deactivated"';

test('the subscription, and its refresh inside the dialog', async (t) => {
  const world = await testWorld(t);
  await world.register();
  await world.run(2 * HOUR);
  const [first, refresh] = world.sent('SUBSCRIBE');
  assert.deepEqual(
    ['Event', 'Expires', 'Accept', 'To'].map((name) => headerOf(first.text, name)),
    ['reg', '600000', 'application/reginfo+xml', `<${IDENTITIES[0]}>`],
  );
  assert.equal(Math.round((refresh.at - first.at) / MINUTE), 110);
  assert(refresh.text.startsWith(`SUBSCRIBE sip:scscf.${DOMAIN} `));
  assert.deepEqual(headersOf(refresh.text, 'Route'), ['<sip:192.0.2.1:6100;lr>']);
  assert.deepEqual(
    [headerOf(refresh.text, 'Call-ID'), headerOf(refresh.text, 'CSeq')],
    [headerOf(first.text, 'Call-ID'), '2 SUBSCRIBE'],
  );
  assert.equal(headerOf(refresh.text, 'To'), headerOf(world.sent('NOTIFY', 'core')[0].text, 'From'));
});

test("a NOTIFY that overtakes the 200 counts, and its expiry overrides the 200's", async (t) => {
  const world = await testWorld(t);
  world.rewrite(/^SIP\/2.0 200.*SUBSCRIBE/s, () => null, 1);
  world.rewrite(NOTIFY, (text) => text.replace('active;expires=7200', 'active;expires=100'), 1);
  await world.register();
  await world.run(MINUTE);
  assert.deepEqual(
    world.sent('SUBSCRIBE').map(({ at }) => Math.round(at / SECOND)),
    [0, 50],
  );
  assert.equal(world.sent('SIP/2.0 481').length, 0);
});

test('a refresh that gets 481 starts a new subscription, and any other failure leaves the old one', async (t) => {
  for (const [status, callIds] of [
    [481, 2],
    [480, 1],
    [500, 1],
  ]) {
    const world = await testWorld(t);
    await world.register();
    world.lab.inject({ method: 'SUBSCRIBE', action: { status } });
    await world.run(119 * MINUTE);
    const subscribes = world.sent('SUBSCRIBE');
    assert.deepEqual(
      [subscribes.length, new Set(subscribes.map(({ text }) => headerOf(text, 'Call-ID'))).size],
      [3, callIds],
    );
  }
});

test('a network without the reg package, or that ignores SUBSCRIBE, keeps the device registered', async (t) => {
  for (const [action, most] of [
    [{ status: 489 }, 1],
    ['silence', 10],
  ]) {
    const world = await testWorld(t);
    world.lab.inject({ method: 'SUBSCRIBE', action, times: 1000 });
    await world.register();
    await world.run(HOUR);
    assert.deepEqual([reasons(world), world.events('notice')[0].code], [[], 'subscription-failed']);
    assert(world.sent('SUBSCRIBE').length <= most);
  }
});

test('shortened: the client authenticates again before the new expiry', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const start = world.time.now;
  world.lab.reauthenticate(IMSI, 60);
  await world.run(2 * MINUTE);
  assert.equal(Math.round((world.sent('REGISTER')[2].at - start) / SECOND), 30);
  assert.deepEqual(
    [world.events('updated')[0].expires, world.sent('SIP/2.0 401', 'core').length, reasons(world)],
    [60, 2, []],
  );
});

for (const [event, retryAfter, delay] of [
  ['deactivated', undefined, 0],
  ['expired', undefined, 0],
  ['probation', 120, 120],
]) {
  test(`${event}: an initial registration follows after ${delay} s`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    const start = world.time.now;
    world.lab.terminate(IMSI, event, { retryAfter });
    await world.run(10 * MINUTE);
    assert.deepEqual([reasons(world), world.client.state, world.ue.saSets.size], [[event], 'registered', 1]);
    assert.equal(Math.round((initialRegisters(world)[1].at - start) / SECOND), delay);
  });
}

for (const event of ['rejected', 'unregistered']) {
  test(`${event}: the client stops, and the SAs outlive the NOTIFY's transaction`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    world.rewrite(/^SIP\/2.0 200.*NOTIFY/s, () => null, 2);
    world.lab.terminate(IMSI, event);
    await world.run(5 * SECOND);
    assert.deepEqual(
      [world.client.state, world.events('failed')[0].error.code, world.ue.saSets.size],
      ['idle', event, 1],
    );
    assert.equal(world.events('sip').filter(({ summary }) => summary === 'NOTIFY').length, 4);
    await world.run(HOUR);
    world.assertNothingLeft();
    assert.equal(initialRegisters(world).length, 1);
  });
}

test("deactivated after every 200: back off, and name the modem's IMS stack", async (t) => {
  const world = await testWorld(t);
  world.client.on('registered', () => world.time.after(2 * SECOND, () => world.lab.terminate(IMSI, 'deactivated')));
  await world.register();
  await world.run(HOUR);
  const { error } = world.events('retrying').at(-1);
  assert.deepEqual([error.code, /modem's own IMS stack/.test(error.message)], ['registration-contested', true]);
  assert(initialRegisters(world).length <= 10);
});

for (const [name, body, ended] of [
  [
    'an undeclared prefix',
    reginfo(
      'version="9" state="full"',
      IDENTITIES[0],
      'terminated',
      contact(DEACTIVATED, 'OWN', '<gr:pub-gruu uri="x"/>'),
    ),
    true,
  ],
  [
    'prefixed elements',
    `<r:reginfo version="9"><r:registration aor="${IDENTITIES[0]}"><r:contact ${DEACTIVATED}><r:uri>OWN</r:uri></r:contact></r:registration></r:reginfo>`,
    true,
  ],
  [
    'version 0 throughout',
    reginfo('version="0" state="full"', IDENTITIES[0], 'active', contact(DEACTIVATED, ' &lt;OWN;alias=x&gt; ')),
    true,
  ],
  [
    'another contact terminated',
    reginfo('version="9" state="full"', IDENTITIES[0], 'active', contact(DEACTIVATED, 'sip:other@192.0.2.2:1')),
    false,
  ],
  [
    'no expires',
    reginfo('version="9" state="full"', IDENTITIES[0], 'active', contact('state="active" event="shortened"')),
    false,
  ],
  [
    'an entity',
    `<!DOCTYPE r [<!ENTITY e "deactivated">]>${reginfo('version="9"', IDENTITIES[0], 'terminated', contact('state="terminated" event="&e;"'))}`,
    false,
  ],
  ['broken XML', '<reginfo><registration', false],
]) {
  test(`reginfo with ${name}`, async (t) => {
    const world = await testWorld(t);
    await world.register();
    await notify(world, body);
    assert.deepEqual([reasons(world), world.client.state], [ended ? ['deactivated'] : [], 'registered']);
  });
}

test("a dialog's Contact has the GRUU of its own identity, and never another's", async (t) => {
  const world = await testWorld(t);
  await world.register();
  const add = (version, aor, gruu) =>
    notify(
      world,
      reginfo(
        `version="${version}" state="partial"`,
        aor,
        'active',
        contact('state="active" event="created"', 'OWN', gruu),
      ),
    );
  await add(1, 'sip:with@x', '<gr:pub-gruu uri="sip:with@x;gr=1"/>');
  await add(2, 'sip:without@x');
  const line = await world.client.use({}).line();
  const { publicGruu } = world.client.registration;
  assert(publicGruu.startsWith(`${IDENTITIES[0]};gr=`));
  assert.deepEqual(
    [undefined, ...IDENTITIES, 'sip:with@x', 'sip:without@x'].map((identity) => line.contact({ identity })[1]),
    [publicGruu, publicGruu, publicGruu, 'sip:with@x;gr=1', world.lab.bindings[0].contact].map((uri) => `<${uri}>`),
  );
});

test('partial state adds and removes implicit identities and GRUUs; an old version is ignored; a gap fetches all', async (t) => {
  const world = await testWorld(t);
  await world.register();
  const partial = (version, ...rest) => notify(world, reginfo(`version="${version}" state="partial"`, ...rest));
  await partial(1, 'sip:new@x', 'active', contact('state="active" event="created"'));
  await partial(2, IDENTITIES[1], 'terminated', contact('state="terminated" event="unregistered"'));
  await partial(
    3,
    IDENTITIES[0],
    'active',
    contact(
      'state="active" event="refreshed"',
      'OWN',
      '<gr:pub-gruu uri="sip:p@x;gr=1"/><gr:temp-gruu uri="sip:t@x;gr"/>',
    ),
  );
  await partial(2, IDENTITIES[0], 'terminated', contact(DEACTIVATED));
  const { identities, publicGruu, temporaryGruu } = world.client.registration;
  assert.deepEqual(
    [identities, publicGruu, temporaryGruu],
    [[IDENTITIES[0], 'sip:new@x'], 'sip:p@x;gr=1', 'sip:t@x;gr'],
  );
  assert.deepEqual([world.events('updated').length, world.sent('SUBSCRIBE').length], [3, 1]);
  await partial(5, 'sip:new@x', 'active', contact('state="active" event="refreshed"'));
  assert.equal(world.sent('SUBSCRIBE').length, 2);
});

test('a NOTIFY out of order gets 500, and one for another package 489', async (t) => {
  const world = await testWorld(t);
  await world.register();
  for (const [from, to, status] of [
    [/CSeq: \d+/, 'CSeq: 0', 500],
    ['Event: reg', 'Event: presence', 489],
  ]) {
    world.rewrite(NOTIFY, (text) => text.replace(from, to), 1);
    world.lab.reauthenticate(IMSI, 60);
    await world.run(SECOND);
    assert.deepEqual([world.sent(`SIP/2.0 ${status}`).length, world.events('updated')], [1, []]);
  }
});

test('the Retry-After for a REGISTER that a de-registration has overtaken is still obeyed', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.lab.inject({ action: { status: 503, headers: { 'Retry-After': '600' } } });
  const refresh = world.client.refresh();
  world.lab.terminate(IMSI, 'expired');
  await assert.rejects(world.finish(refresh), { code: 'expired' });
  await world.run(599 * SECOND);
  assert.equal(initialRegisters(world).length, 1);
  await world.run(5 * SECOND);
  assert.equal(world.client.state, 'registered');
});

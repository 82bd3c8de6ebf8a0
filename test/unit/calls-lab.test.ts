// Calls through the lab, over IPsec, in virtual time.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Calls } from '../../src/services/call/index.js';
import { babble, collect, similarity } from '../support/audio.js';
import { DOMAIN, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { bodyOf } from '../support/virtual/far-end.js';
import { headerOf, MINUTE, SECOND, testWorld } from '../support/virtual/world.js';

const G711 = { codecs: ['PCMA'] };
const OTHERS = ['+15550000007', '+15550000008'].map((number) => ({
  impu: `sip:${number}@example.org`,
  password: 'secret',
}));

async function callWorld(t, { calls: options, ...rest } = {}) {
  const lab = { subscribers: [SUBSCRIBER, ...OTHERS], mechanisms: ['aka-ipsec', 'digest'], ...rest.lab };
  const world = await testWorld(t, { ...rest, lab });
  const calls = new Calls(world.client, { ...G711, ...options });
  await world.register();
  async function connect(to = world.lab.echo, details = undefined) {
    const call = await world.finish(calls.dial(to, details));
    await world.finish(call.answered);
    return call;
  }
  async function echoOf(call, seconds = 2) {
    const [speech, heard] = [babble(seconds), collect(call.audio)];
    await world.run(100);
    call.audio.write(speech);
    await world.run((seconds + 1) * SECOND);
    return similarity(speech, heard());
  }
  return Object.assign(world, { calls, connect, echoOf });
}

test('the echo number returns speech and digits', async (t) => {
  const { connect, echoOf, run, finish } = await callWorld(t);
  const call = await connect();
  const digits = [];
  call.on('dtmf', (digit) => digits.push(digit));
  assert((await echoOf(call)) > 0.95);
  await finish(call.sendDtmf('1#'));
  await run(SECOND);
  assert.deepEqual(digits, ['1', '#']);
});

for (const transport of ['udp', 'tcp']) {
  test(`a call outlasts re-authentications, while it rings and after: ${transport}`, async (t) => {
    const world = await callWorld(t, { client: { transport }, lab: { challengeAlways: true } });
    const { client, calls, finish, run, newClient, events } = world;
    const other = newClient({ sim: undefined, account: OTHERS[0], mechanisms: 'digest' });
    const theirs = new Calls(other, G711);
    await finish(other.register());
    const rollOver = async () => {
      for (let round = 0; round < 3; round++) await finish(client.refresh());
      await run(40 * SECOND);
    };
    for (const [from, to, number] of [
      [calls, theirs, '+15550000007'],
      [theirs, calls, '+15550000042'],
    ]) {
      const ringing = new Promise((resolve) => to.once('incoming', resolve));
      const [outgoing, incoming] = [await finish(from.dial(number)), await finish(ringing)];
      await rollOver();
      await finish(incoming.answer());
      await finish(outgoing.hold());
      await rollOver();
      await finish(incoming.hold());
      await finish(outgoing.hangUp());
      assert.equal((await finish(incoming.ended)).reason, 'remote-hung-up');
    }
    assert.equal(events('security').filter(({ state }) => state === 'established').length, 13);
    await finish(other.close());
  });
}

test('an attended transfer joins the two other parties', async (t) => {
  const { connect, finish, run, newClient } = await callWorld(t);
  const clients = OTHERS.map((account) => newClient({ sim: undefined, account, mechanisms: 'digest' }));
  const services = clients.map((client) =>
    new Calls(client, G711).on('incoming', (call) => call.on('transfer', ({ accept }) => accept()).answer()),
  );
  for (const client of clients) await finish(client.register());
  const first = await connect('+15550000007');
  await finish(first.hold());
  const second = await connect('+15550000008');
  await finish(first.transfer(second));
  await run(SECOND);
  assert.deepEqual([(await first.ended).reason, (await second.ended).reason], ['transferred', 'remote-hung-up']);
  assert.deepEqual(
    services.map(({ all }) => all.map(({ state, remote }) => `${state} ${remote.number}`)),
    [['active +15550000008'], ['active +15550000007']],
  );
  for (const client of clients) await finish(client.close());
});

test('with 5% loss and 60 ms of jitter each way the audio goes on', async (t) => {
  const { connect, echoOf, wire } = await callWorld(t);
  const call = await connect();
  Object.assign(wire, { loss: 0.05, jitter: 60 });
  assert((await echoOf(call, 6)) > 0.7);
  assert(call.statistics.packetsLost > 0 && call.statistics.jitter > 5);
  Object.assign(wire, { loss: 0, jitter: 0 });
});

test('a lost registration ends the call and frees its ports', async (t) => {
  const { connect, lab, finish, run, assertNothingLeft } = await callWorld(t);
  const call = await connect();
  lab.terminate(IMSI, 'rejected');
  const { reason, error } = await finish(call.ended);
  assert.deepEqual([reason, error.code], ['registration-lost', 'not-registered']);
  await run(MINUTE);
  assertNothingLeft();
});

test('closing the client sends BYE before it de-registers', async (t) => {
  const { connect, client, finish, sent } = await callWorld(t);
  const call = await connect();
  await finish(client.close());
  assert(sent('BYE')[0].at < sent('REGISTER').at(-1).at);
  assert.equal((await call.ended).reason, 'hung-up');
});

test('a register() while deregister() waits for a BYE leaves the client registered', async (t) => {
  const { connect, client, finish, run } = await callWorld(t);
  await connect();
  await finish(Promise.all([client.deregister(), client.register()]));
  await run(SECOND);
  assert.equal(client.state, 'registered');
});

test('112 goes to the service URN on an emergency registration, with the position', async (t) => {
  const { connect, echoOf, sent, client, finish } = await callWorld(t, { calls: { srtp: 'required' } });
  const call = await connect('112', {
    anonymous: true,
    location: { latitude: -34.407, longitude: 150.88, radius: 50 },
  });
  const [{ text: invite, from }] = sent('INVITE');
  const sos = sent('REGISTER').findLast(({ text }) => headerOf(text, 'Contact').includes(';sos'));
  assert.equal(from.port, sos.from.port);
  assert.match(invite, /^INVITE urn:service:sos SIP.*^To: <urn:service:sos>/ms);
  assert.doesNotMatch(invite, /anonymous|Privacy|a=crypto/i);
  assert.equal(headerOf(invite, 'Geolocation').replace('cid:', ''), headerOf(bodyOf(invite), 'Content-ID'));
  assert.equal(headerOf(invite, 'Geolocation-Routing'), 'yes');
  assert.match(invite, /<gml:pos>-34.407000 150.880000<.*>50.0<\/gs:radius>/);
  await finish(client.deregister());
  assert((await echoOf(call)) > 0.95);
  await finish(call.hangUp());

  await connect('urn:service:sos.fire', { location: { uri: 'https://lis.example.org/1' } });
  assert.equal(headerOf(sent('INVITE').at(-1).text, 'Geolocation'), '<https://lis.example.org/1>');
  assert.equal(
    sent('REGISTER').findLast(({ text }) => text.includes(';sos')),
    sos,
  );
});

test('an emergency call uses the normal registration if its own gets no answer, and others get no location', async (t) => {
  const { connect, lab, events, sent, time } = await callWorld(t);
  const callOff = lab.inject({ action: 'silence', times: 100 });
  const start = time.now;
  await connect('911');
  callOff();
  assert(time.now - start < 11 * SECOND);
  assert.equal(events('notice').at(-1).code, 'emergency-unregistered');
  await connect(lab.echo, { location: { latitude: 1, longitude: 2 } });
  assert.doesNotMatch(sent('INVITE').at(-1).text, /Geolocation|gml/);
});

test('SRTP to the access edge is asked for only if the P-CSCF announced it', async (t) => {
  for (const [mechanisms, isAnnounced] of [
    ['digest-tls', true],
    ['aka-ipsec', false],
  ]) {
    const password = 'secret';
    const { connect, sent } = await callWorld(t, {
      calls: { edgeSecurity: true },
      client: { mechanisms, account: { password } },
      lab: { mechanisms, subscribers: [{ ...SUBSCRIBER, password }] },
    });
    assert((await connect()).isSecure);
    assert.match(sent('REGISTER')[0].text, /^Security-Client:.*sdes-srtp;mediasec/m);
    assert.equal(sent('INVITE')[0].text.includes('a=3ge2ae:requested'), isAnnounced);
  }
});

test('the emergency registration is refreshed during a call, however the number was written, and not after', async (t) => {
  const { connect, run, finish, sent } = await callWorld(t, { lab: { expires: 30 } });
  const refreshes = () => sent('REGISTER').filter(({ text }) => text.includes(';sos')).length;
  for (const to of ['tel:112;phone-context=+33', `112@${DOMAIN}`, 'sip:112@example.org;user=phone']) {
    const call = await connect(to);
    assert.equal(call.remote.uri, 'urn:service:sos');
    await run(15 * SECOND);
    assert.equal(call.state, 'active');
    await finish(call.hangUp());
  }
  const during = refreshes();
  await run(MINUTE);
  assert.deepEqual([during > 2, refreshes()], [true, during]);
});

test('a call gets through although the P-CSCF has dropped the idle connection unheard', async (t) => {
  for (const transport of ['udp', 'tcp']) {
    const { connect, lab, wire, run, sent, events } = await callWorld(t, { client: { transport } });
    wire.loss = 1;
    lab.resetConnections();
    await run(MINUTE);
    wire.loss = 0;
    assert.equal((await connect()).state, 'active');
    assert.deepEqual([sent('INVITE').map((invite) => invite.transport), events('deregistered')], [['tcp'], []]);
  }
});

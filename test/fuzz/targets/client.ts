// Header fields and bodies, through a registered client with every service. What the lab sends is damaged on the wire.
import assert from 'node:assert/strict';
import { Calls } from '../../../src/services/call/index.js';
import { Events } from '../../../src/services/events/index.js';
import { Messages } from '../../../src/services/message/index.js';
import { Sms } from '../../../src/services/sms/index.js';
import { Ussd } from '../../../src/services/ussd/index.js';
import { ECHO, IMSI } from '../../support/fixtures.js';
import { peerSdp } from '../../support/media.js';
import { memoryStore } from '../../support/virtual/messaging.js';
import { createWorld, headerOf, MINUTE, SECOND, withTrueLength } from '../../support/virtual/world.js';
import { expectRefusal } from '../verdict.js';

const CASES_IN_A_WORLD = 60;
const LARGEST_DATAGRAM = 65_000;
const SDP = { 'Content-Type': 'application/sdp', Contact: '<sip:far@192.0.2.1>' };
const OFFER = peerSdp('RTP/AVP 96 8 101', [
  ...['a=rtpmap:96 AMR-WB/16000', 'a=fmtp:96 mode-set=0,2', 'a=rtpmap:101 telephone-event/8000', 'a=ptime:20'],
  ...['b=AS:41', 'a=rtcp:5005', 'a=curr:qos local sendrecv', 'a=des:qos mandatory local sendrecv'],
]);
const SUMMARY = 'Messages-Waiting: yes\r\nMessage-Account: sip:a@b\r\nVoice-Message: 2/8 (0/2)\r\n';
const PRESENCE = '<presence><tuple id="a"><status><basic>open</basic></status><note>In</note></tuple></presence>';
const SENDER = { 'P-Asserted-Identity': '"A" <sip:+15550000007@example.org>, <tel:+1-555>', Privacy: 'none' };

/** Accepts each subscription but that to `reg`, for which the lab has a notifier. */
function acceptingSubscriptions({ text }) {
  const isRefusal = /^SIP\/2\.0 4\d\d/.test(text) && headerOf(text, 'CSeq')?.endsWith('SUBSCRIBE');
  return isRefusal ? text.replace(/^.*/, 'SIP/2.0 200 OK\r\nExpires: 600') : text;
}

async function openWorld({ random, mutate }) {
  const world = await createWorld({
    seed: random.between(1, 2 ** 30),
    client: { transport: random.pick(['udp', 'udp', 'tcp']) },
  });
  const { client, lab, time, wire } = world;
  // Nobody awaits these, so a finding ends the process as an unhandled rejection.
  const attempt = (work) => void (async () => work())().catch(expectRefusal);
  const check = ({ error }) => error && attempt(() => Promise.reject(error));
  for (const name of ['notice', 'failed', 'retrying']) client.on(name, check);
  client.on('sip', () => {});
  const sms = new Sms(client, { smsc: '+15555550100', store: memoryStore() }).on('message', () => {});
  const ussd = new Ussd(client).on('prompt', ({ reply }) => attempt(() => reply('1')));
  const calls = new Calls(client, { format: 'encoded', srtp: 'optional' });
  const follow = (call) => {
    call.ended.then(check);
    call.on('transfer', ({ accept }) => attempt(accept));
  };
  calls.on('incoming', (call) => {
    follow(call);
    attempt(() => call.answer());
  });
  const events = new Events(client);
  const messages = new Messages(client).on('message', () => {});
  await time.finish(client.register());

  /** The latest of each kind, as the network's side of it names it. */
  const dialogs = {};
  let sequence = 1000;
  wire.taps.add((message) => {
    const text = message.host === 'core' ? acceptingSubscriptions(message) : message.text;
    const method = /^SIP\/2\.0 (18|20)/.test(text) && headerOf(text, 'CSeq')?.split(' ')[1];
    if (method === 'INVITE' || method === 'SUBSCRIBE') {
      const [From, To] = (message.host === 'ue' ? ['From', 'To'] : ['To', 'From']).map((name) => headerOf(text, name));
      dialogs[method] = { From, To, 'Call-ID': headerOf(text, 'Call-ID') };
    }
    if (message.host !== 'core' || random.chance(0.6)) return text;
    return withTrueLength(mutate(Buffer.from(text, 'latin1'), LARGEST_DATAGRAM).toString('latin1'));
  });
  // What the lab makes of the damage is not under test.
  const ofLab = (work) => void (async () => work())().catch(() => {});
  const send = (method, headers, body) =>
    ofLab(() => lab.request(IMSI, { method, headers: { CSeq: `${++sequence} ${method}`, ...headers }, body }));
  const inCall = (method, headers, body) => send(method, { ...dialogs.INVITE, ...headers }, body);
  const notify = async (watching, Event, body) => {
    const watch = await watching;
    send('NOTIFY', { ...dialogs.SUBSCRIBE, Event, 'Subscription-State': 'active;expires=600' }, body);
    await time.sleep(SECOND);
    await watch.stop();
  };

  const actions = [
    () => send('MESSAGE', { ...SENDER, 'Content-Type': 'text/plain;charset=utf-16' }, 'Hi'),
    () => send('OPTIONS', { Require: 'path, gruu' }),
    () => send('INVITE', { ...SDP, ...SENDER, Supported: 'timer', 'Session-Expires': '1800;refresher=uas' }, OFFER),
    () => send('INVITE', { ...SDP, Require: '100rel, precondition', Expires: '30' }, OFFER),
    () => inCall(random.pick(['INVITE', 'UPDATE']), SDP, OFFER),
    () => inCall('PRACK', { RAck: '1 1 INVITE' }),
    () =>
      inCall('REFER', { 'Refer-To': `<sip:${ECHO}@example.org?Replaces=a%3Bto-tag%3D1>`, 'Referred-By': '<sip:a@b>' }),
    () => inCall('NOTIFY', { Event: 'refer;id=1', 'Subscription-State': 'terminated' }, 'SIP/2.0 200 OK'),
    () => inCall('BYE', { Reason: 'Q.850;cause=16;text="Bye"' }),
    () => ofLab(() => lab.sendSms(IMSI, { from: 'Lab', content: 'é'.repeat(random.between(1, 400)) })),
    () => ofLab(() => lab.sendUssd(IMSI, 'Choose', { expectsReply: true })),
    () => ofLab(() => lab.reauthenticate(IMSI, 2)),
    () => ofLab(() => random.chance(0.2) && lab.terminate(IMSI, 'deactivated')),
    () => calls.all.length < 2 && calls.dial(ECHO).then(follow),
    () => calls.all[0]?.[random.pick(['hold', 'resume', 'hangUp'])](),
    () => calls.all[0]?.transfer(ECHO),
    () => sms.send('+15550000042', 'Hello', { statusReport: true }),
    () => ussd.send('*100#').then((menu) => menu.end()),
    () => messages.send('+15550000042', 'Hello'),
    () => notify(events.watchMessageWaiting(), 'message-summary', SUMMARY),
    () => notify(events.watchPresence(ECHO), 'presence', PRESENCE),
  ];
  return {
    async act() {
      if (client.state !== 'registered') attempt(() => client.register());
      attempt(random.pick(actions));
      await time.run(2 * SECOND);
      return client.state === 'registered';
    },
    async close() {
      await time.finish(client.close());
      await time.run(MINUTE);
      assert.deepEqual(world.ue.leftovers, {});
    },
  };
}

export async function start(context) {
  let world = await openWorld(context);
  let cases = 0;
  return {
    async next() {
      if (++cases % CASES_IN_A_WORLD !== 0) return world.act();
      await world.close();
      world = await openWorld(context);
      return false;
    },
    finish: () => world.close(),
  };
}

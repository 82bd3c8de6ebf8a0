// Each limit of docs/limits.md on what a peer sends: what is just inside is taken, and what is beyond is refused.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { applyRegInfo } from '../../../src/registration/bindings.js';
import { RegInfoTracker } from '../../../src/registration/reginfo.js';
import { grantOf } from '../../../src/registration/replies.js';
import { Sms } from '../../../src/services/sms/index.js';
import { writeRp } from '../../../src/services/sms/pdu/rp.js';
import { writeDeliver } from '../../../src/services/sms/pdu/tpdu.js';
import { split } from '../../../src/services/sms/pdu/user-data.js';
import { AtPort } from '../../../src/sim/modem/at-port.js';
import { Dialog } from '../../../src/sip/dialog.js';
import { parseMessage } from '../../../src/sip/parser.js';
import { parseXmlBody } from '../../../src/sip/xml.js';
import { asConnection, listenTcp } from '../../../src/transport/node-sockets.js';
import { bareEndpoint, REMOTE } from '../../support/bare-endpoint.js';
import { sipText } from '../../support/sip-text.js';
import { farEnd, pcma, statusOf, tagIn } from '../../support/virtual/far-end.js';
import { memoryStore } from '../../support/virtual/messaging.js';
import { seededRandom, settle, VirtualTime } from '../../support/virtual/time.js';

const KIB = 1024;
const range = (count) => Array.from({ length: count }, (_, index) => index);
const parse = (...details) => parseMessage(Buffer.from(sipText(...details)));
const numbered = (number, headers, body) =>
  sipText('OPTIONS', { Via: `SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK${number}`, ...headers }, body);
/** Reaching the real limit would take seconds. */
const FEW = { transactions: 20 };
const IN_DIALOG = { To: '<sip:near@example.org>;tag=near' };

test('a message has 512 header lines, and on a stream 256 KiB of headers and of body', async () => {
  const withLines = (count) => Object.fromEntries(range(count - 6).map((index) => [`X-${index}`, 'a']));
  assert.equal([...parse('OPTIONS', withLines(512)).headers].length, 512);
  assert.throws(() => parse('OPTIONS', withLines(513)), /more than 512 header lines/);
  assert.throws(() => parse('OPTIONS', {}, 'a'.repeat(256 * KIB)), /larger than 262144 bytes/);

  for (const [excess, problem] of [
    [sipText('OPTIONS', {}, 'a'.repeat(256 * KIB + 1)).slice(0, 400), /the body is larger/],
    [`OPTIONS ${'a'.repeat(256 * KIB)}`, /the headers are larger/],
  ]) {
    const rig = await bareEndpoint();
    const connection = rig.accept(REMOTE);
    connection.events.data(Buffer.from(sipText('OPTIONS', {}, 'a'.repeat(256 * KIB)) + excess));
    assert.deepEqual([statusOf(rig.lastSent), connection.isOpen], [200, false]);
    assert.match(rig.errors.join(), problem);
  }
});

test('a large message that comes a byte at a time is answered', async () => {
  const rig = await bareEndpoint();
  const { events } = rig.accept(REMOTE);
  const bytes = Buffer.from(sipText('OPTIONS', { Subject: 'a'.repeat(20 * KIB) }, 'b'.repeat(20 * KIB)));
  for (let at = 0; at < bytes.length; at++) events.data(bytes.subarray(at, at + 1));
  assert.equal(statusOf(rig.lastSent), 200);
});

test('XML nests 64 deep', () => {
  const nested = (depth) => parseXmlBody(Buffer.from('<a>'.repeat(depth) + '</a>'.repeat(depth)), 'a');
  assert.equal(nested(64).name, 'a');
  for (const depth of [65, 30_000]) assert.throws(() => nested(depth), /nests more than 64/);
});

test('past the limit on server transactions a new request gets a 503, and those in dialogs go on', async () => {
  let served = 0;
  const rig = await bareEndpoint({
    limits: FEW,
    onRequest: ({ respond }) => respond({ status: 200, reason: `Number ${++served}` }),
  });
  for (const number of range(FEW.transactions)) rig.receive(numbered(number));
  assert.match(rig.receive(numbered('new')), /^SIP\/2.0 503 .*Retry-After: 32\r/s);
  assert.match(rig.receive(numbered(0)), /^SIP\/2.0 200 Number 1\r/);
  assert.match(rig.receive(numbered('old', IN_DIALOG)), /^SIP\/2.0 200 Number 21\r/);
  rig.fireTimers();
  assert.equal(statusOf(rig.receive(numbered('new'))), 200);
});

test('the bytes that server transactions hold are limited, with a quarter more for dialogs', async () => {
  const rig = await bareEndpoint({ limits: { requestBytes: 80 * KIB } });
  const body = 'a'.repeat(10 * KIB);
  let number = 0;
  const acceptedOf = (count, headers) =>
    range(count).filter(() => statusOf(rig.receive(numbered(number++, headers, body))) === 200).length;
  assert.deepEqual([acceptedOf(12), acceptedOf(4, IN_DIALOG)], [8, 2]);
  rig.fireTimers();
  assert.equal(acceptedOf(1), 1);
});

test('past the limit on client transactions only what keeps or ends something is sent', async () => {
  const rig = await bareEndpoint({ limits: FEW });
  const dialog = new Dialog({
    callId: 'a',
    local: '<sip:a@b>',
    remote: '<sip:b@b>',
    localTag: 'a',
    target: 'sip:b',
    route: [],
  });
  const send = (method) => rig.endpoint.request(rig.flow, dialog.request(method));
  const answerToLast = () => rig.lastSent.replace(/^.*/, 'SIP/2.0 200 OK');
  const first = send('MESSAGE');
  const answer = answerToLast();
  for (let count = 1; count < FEW.transactions; count++) send('MESSAGE');
  await assert.rejects(send('MESSAGE'), { code: 'invalid-state', message: /^20 requests/ });
  const refresh = send('REGISTER');
  rig.receive(answerToLast());
  rig.receive(answer);
  assert.deepEqual([(await refresh).status, (await first).status], [200, 200]);
  send('OPTIONS');
  assert.match(rig.lastSent, /^OPTIONS/);
});

test('a port takes 64 connections from an address and 256 in all, and can still open its own', async () => {
  const rig = await bareEndpoint();
  const from = (host) => range(70).map((port) => rig.accept({ address: `192.0.2.${host}`, port }));
  const batches = [10, 11, 12, 13, 14].map(from);
  assert.deepEqual(
    batches.map((batch) => batch.filter(({ isOpen }) => isOpen).length),
    [64, 64, 64, 64, 0],
  );
  batches[0][0].events.closed();
  assert(rig.accept({ address: '192.0.2.14', port: 1 }).isOpen);
  await rig.port.connect(REMOTE);
  assert(rig.port.connectionWith(REMOTE).isOpen);
});

test('a peer that leaves 32 MiB unread is cut off', async (t) => {
  const server = await listenTcp({ host: '127.0.0.1', port: 0 }, (idle) => t.after(() => idle.destroy()));
  t.after(() => server.close());
  const socket = connect(server.address().port, '127.0.0.1');
  t.after(() => socket.destroy());
  await Promise.all([once(socket, 'connect'), once(server, 'connection')]);
  const connection = asConnection(socket, REMOTE);
  const mebibyte = Buffer.alloc(KIB * KIB);
  const isCutOffAfter = (count) => {
    for (const _ of range(count)) connection.write(mebibyte);
    return socket.destroyed;
  };
  assert.deepEqual([isCutOffAfter(32), isCutOffAfter(64)], [false, true]);
});

test('a call has one replacement at a time, and an offer with an overlong line does not end it', async (t) => {
  const { connect, ring, far } = await farEnd(t, { maxCalls: 1 });
  const { call, peer, invite } = await connect();
  const lines = [`Replaces: ${peer.callId};to-tag=${tagIn(invite, 'From')};from-tag=far`];
  const first = await ring({ lines });
  assert.equal(statusOf(await far.newDialog().ask('INVITE', { lines, body: pcma() })), 486);
  const offer = async (length) =>
    statusOf(await peer.ask('UPDATE', { body: pcma(['a=sendonly', 'a=x'.padEnd(length, 'x')]) }));
  assert.deepEqual([await offer(4097), await offer(4096)], [488, 200]);
  assert.deepEqual([call.state, first.call.state], ['active', 'incoming']);
});

test('an INVITE makes 128 dialogs at most, and the first to answer is kept', async (t) => {
  const { connect, far, run, sent } = await farEnd(t);
  const { call, invite } = await connect();
  for (const fork of range(130)) far.reply(invite, 200, { tag: `fork${fork}` });
  await run(100);
  assert.deepEqual([sent('BYE').length, call.state], [127, 'active']);
});

test('a registration has 4,096 identities', () => {
  const uris = range(4100).map((number) => `sip:${number}@a`);
  const grant = grantOf(parse(200, { 'P-Associated-URI': uris.join() }), {
    identity: uris[0],
    contactUri: 'sip:c',
    at: 0,
  });
  assert.deepEqual(grant.identities, uris.slice(0, 4096));

  const entries = uris.map((aor) => `<registration aor="${aor}"><contact><uri>sip:c</uri></contact></registration>`);
  const update = new RegInfoTracker('sip:c').apply(Buffer.from(`<reginfo>${entries.join('')}</reginfo>`));
  assert.equal(update.active.length, 4096);
  const binding = { identity: 'sip:first@a', identities: ['sip:first@a'], expiresAt: 1 };
  assert.deepEqual(applyRegInfo(binding, update, 0, [binding]).identities, ['sip:first@a', ...uris.slice(0, 4095)]);
});

test('an SMS has 255 parts, and 4,096 parts wait for a slow store', async () => {
  assert.equal(split('a'.repeat(153 * 255), 0).length, 255);
  assert.throws(() => split('a'.repeat(153 * 255 + 1), 0), /256 parts/);

  const store = memoryStore();
  store.before = () => new Promise(() => {});
  let service;
  const use = (given) => {
    service = given;
    return { random: seededRandom(1), stateDirectory: '' };
  };
  new Sms({ use }, { store });
  const tpdu = writeDeliver('1', new Date(0), split('Hi', 0)[0]);
  const request = {
    ...parse('MESSAGE', { 'Content-Type': 'application/vnd.3gpp.sms' }),
    body: writeRp({ type: 'data', reference: 1, tpdu }, 'network'),
  };
  const statuses = [];
  for (const _ of range(4097)) service.receive({ request, line: {}, respond: ({ status }) => statuses.push(status) });
  assert.deepEqual([statuses.lastIndexOf(200), statuses.at(-1)], [4095, 503]);
});

test("a modem's answer has 1,024 lines of 4,096 characters, and the next command works", async () => {
  let listener;
  const write = (text) => text.startsWith('AT+CMEE?') && queueMicrotask(() => listener.onData('+CMEE: 1\rOK\r'));
  const open = async (given) => {
    listener = given;
    return { write };
  };
  const port = new AtPort(open, new VirtualTime(), () => {});
  const ask = async (answer) => {
    const reply = port.send('AT+CPIN="1234"');
    await settle();
    listener.onData(`${answer}OK\r`);
    return reply;
  };
  await assert.rejects(ask('a\r'.repeat(1025)), { message: 'The modem sent over 1024 lines in answer to AT+CPIN' });
  assert.equal((await ask('a\r'.repeat(1024))).lines.length, 1024);
  assert.deepEqual((await ask(`${'a'.repeat(5000)}\r`)).lines, ['a'.repeat(4096)]);
});

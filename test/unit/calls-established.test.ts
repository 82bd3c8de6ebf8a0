import assert from 'node:assert/strict';
import { test } from 'node:test';
import { peerSdp } from '../support/media.js';
import { bodyOf, farEnd, OWN, pcma, statusOf, tagIn } from '../support/virtual/far-end.js';
import { HOUR, headerOf, MINUTE, SECOND } from '../support/virtual/world.js';

const directionOf = (text) => /^a=(sendrecv|sendonly|recvonly|inactive)/m.exec(bodyOf(text))[1];
const versionOf = (text) => Number(/^o=\S+ \S+ (\d+)/m.exec(bodyOf(text))[1]);
const sipfrag = (status, state = 'terminated') => ({
  lines: ['Event: refer', `Subscription-State: ${state}`, 'Content-Type: message/sipfrag'],
  body: `SIP/2.0 ${status} Scripted\r\n`,
});

test('either end holds and resumes, in any order', async (t) => {
  const { connect, far, finish } = await farEnd(t);
  const { call, peer, invite } = await connect({ body: pcma() });
  const seen = [];
  call.on('hold', ({ isHeld, isHeldByRemote }) => seen.push(`${Number(isHeld)}${Number(isHeldByRemote)}`));
  const ours = async (action, answer) => {
    const done = call[action]();
    const request = await far.next('INVITE');
    far.reply(request, 200, { body: pcma([`a=${answer}`]) });
    await finish(done);
    assert.equal(headerOf(await far.next('ACK'), 'CSeq'), headerOf(request, 'CSeq').replace('INVITE', 'ACK'));
    assert(versionOf(request) > versionOf(invite));
    return directionOf(request);
  };
  const theirs = async (offer) => {
    const response = await peer.ask('INVITE', { body: pcma([`a=${offer}`]) });
    peer.send('ACK');
    return directionOf(response);
  };
  assert.equal(await ours('hold', 'recvonly'), 'sendonly');
  assert.equal(await theirs('inactive'), 'inactive');
  assert.equal(await ours('resume', 'sendonly'), 'sendrecv');
  assert.equal(await ours('hold', 'inactive'), 'inactive');
  assert.equal(await theirs('sendrecv'), 'sendonly');
  assert.equal(await ours('resume', 'sendrecv'), 'sendrecv');
  assert.deepEqual(seen, ['10', '11', '01', '11', '10', '00']);
  await finish(call.resume());
  await far.expectNo('INVITE');
});

test('glare is answered 491, and each side tries again in its own time', async (t) => {
  const { connect, ring, far, finish, time } = await farEnd(t);
  const incoming = await ring({ body: pcma(['a=sendonly']) });
  const answering = incoming.call.answer();
  incoming.peer.learn(await far.next(200, 'INVITE'));
  incoming.peer.send('ACK');
  await finish(answering);
  for (const [{ call, peer }, least, most] of [
    [incoming, 0, 2050],
    [await connect(), 2100, 4050],
  ]) {
    const holding = call.hold();
    const first = await far.next('INVITE');
    for (const method of ['INVITE', 'UPDATE']) assert.equal(statusOf(await peer.ask(method, { body: pcma() })), 491);
    far.reply(first, 491);
    const refusedAt = time.now;
    const second = await far.next('INVITE');
    assert(time.now - refusedAt >= least && time.now - refusedAt <= most);
    far.reply(second, 200, { body: pcma(['a=inactive']) });
    await finish(holding);
    assert(call.isHeld);
    far.forget();
  }
});

test('a refused change, ours or theirs, leaves the call as it was', async (t) => {
  const { connect, far, finish } = await farEnd(t);
  const { call, peer } = await connect();
  const holding = call.hold();
  far.reply(await far.next('INVITE'), 488);
  await assert.rejects(finish(holding), { status: 488 });
  assert.equal(statusOf(await peer.ask('INVITE', { body: peerSdp('RTP/AVP 18') })), 488);
  assert.equal(statusOf(await peer.ask('INVITE', { lines: ['Require: precondition'], body: pcma() })), 420);
  assert.equal(statusOf(await peer.ask('UPDATE', { sequence: 0 })), 500);
  assert.equal(statusOf(await peer.ask('INFO')), 200);
  assert.equal(statusOf(await peer.ask('INFO', { lines: ['c: application/dtmf'], body: '1' })), 405);
  assert.deepEqual([call.state, call.isHeld, call.codec], ['active', false, 'PCMA']);
});

test('a re-INVITE without an offer gets every codec, and its ACK picks one', async (t) => {
  const { connect, run } = await farEnd(t);
  const { call, peer } = await connect();
  assert.match(await peer.ask('INVITE'), /^m=audio \d+ RTP\/AVP 8 0/m);
  peer.send('ACK', { body: peerSdp('RTP/AVP 0') });
  await run(100);
  assert.deepEqual([call.codec, call.isHeldByRemote], ['PCMU', false]);
});

test('we refresh at half time, by UPDATE or else by the same offer, and a 481 ends the call', async (t) => {
  const { connect, far, time, finish } = await farEnd(t);
  const { call } = await connect({ lines: ['Allow: UPDATE', 'Session-Expires: 120;refresher=uac'] });
  const after = async (method, seconds) => {
    const start = time.now;
    const request = await far.next(method, '', HOUR);
    assert.equal(Math.round((time.now - start) / SECOND), seconds);
    return request;
  };
  const update = await after('UPDATE', 60);
  assert.deepEqual([headerOf(update, 'Session-Expires'), bodyOf(update)], ['120;refresher=uac', '']);
  far.reply(update, 422, { lines: ['Min-SE: 200'] });
  far.reply(await after('UPDATE', 0), 405);
  const first = await after('INVITE', 0);
  far.reply(first, 200, { body: pcma(['a=sendonly']) });
  const second = await after('INVITE', 100);
  assert.equal(bodyOf(second), bodyOf(first));
  far.reply(second, 481);
  const { reason, error } = await finish(call.ended);
  assert.deepEqual([reason, error.status], ['peer-lost', 481]);
});

test('a peer that should refresh and stops is released before the session expires', async (t) => {
  const { connect, far, run } = await farEnd(t);
  const { call, peer } = await connect({ lines: ['Session-Expires: 300;refresher=uas'] });
  await run(150 * SECOND);
  const response = await peer.ask('UPDATE', { lines: ['Supported: timer', 'Session-Expires: 300;refresher=uac'] });
  assert.equal(headerOf(response, 'Session-Expires'), '300;refresher=uac');
  await far.expectNo('BYE', '', 267 * SECOND);
  await far.next('BYE', '', 2 * SECOND);
  assert.equal((await call.ended).reason, 'peer-lost');
});

test('a re-INVITE that gets only a 100 ends the call', async (t) => {
  const { connect, far, finish } = await farEnd(t);
  const holding = (await connect()).call.hold();
  far.reply(await far.next('INVITE'), 100);
  await assert.rejects(finish(holding), { code: 'call-dropped' });
  await far.next('CANCEL');
});

test('a transfer that fails keeps the call, and one that succeeds ends it', async (t) => {
  const { connect, far, finish } = await farEnd(t);
  const { call, peer } = await connect();
  const other = await connect();
  const failing = call.transfer('+15550000008').catch((error) => error.status);
  const blind = await far.next('REFER');
  assert.equal(headerOf(blind, 'Refer-To'), '<sip:+15550000008@example.org;user=phone>');
  assert.equal(headerOf(blind, 'Referred-By'), `<${OWN}>`);
  await assert.rejects(call.transfer('1'), { code: 'invalid-state' });
  far.reply(blind, 202);
  await peer.ask('NOTIFY', sipfrag(486));
  assert.deepEqual([await failing, call.state], [486, 'active']);

  const transferring = call.transfer(other.call);
  const attended = await far.next('REFER');
  const replaces = `${other.peer.callId}%3Bto-tag%3Dfar%3Bfrom-tag%3D${tagIn(other.invite, 'From')}`;
  assert.equal(headerOf(attended, 'Refer-To'), `<sip:+15550000007@example.org;user=phone?Replaces=${replaces}>`);
  far.reply(attended, 202);
  await peer.ask('NOTIFY', sipfrag(100, 'active'));
  await peer.ask('NOTIFY', sipfrag(200));
  await finish(transferring);
  await far.next('BYE');
  assert.deepEqual(await call.ended, { reason: 'transferred' });
});

test('a REFER dials nothing unless the application accepts, and cannot add a header', async (t) => {
  const { connect, far } = await farEnd(t);
  const { call, peer } = await connect();
  const refer = async (target) =>
    statusOf(await peer.ask('REFER', { lines: [`Refer-To: <${target}>`, 'b: <sip:x@y>'] }));
  const notified = async () => {
    const notify = await far.next('NOTIFY');
    far.reply(notify, 200);
    return `${headerOf(notify, 'Event')} ${bodyOf(notify).trim()}`;
  };
  assert.equal(await refer('sip:c@example.org'), 603);
  const requests = [];
  call.on('transfer', (request) => requests.push(request));
  assert.equal(await refer('sip:c@example.org?Replaces=1%0D%0AX:%20y'), 400);
  assert.equal(await refer('sip:c@example.org'), 202);
  requests[0].decline();
  assert.deepEqual([await notified(), await notified()], ['refer SIP/2.0 100 Trying', 'refer SIP/2.0 603 Decline']);
  await far.expectNo('INVITE');

  assert.equal(await refer('sip:c@example.org?Route=evil&Replaces=a+b%3Bto-tag%3D1%3Bfrom-tag%3D2'), 202);
  void requests[1].accept();
  const invite = await far.next('INVITE');
  assert.match(invite, /^INVITE sip:c@example.org SIP/);
  assert.deepEqual(
    [headerOf(invite, 'Replaces'), headerOf(invite, 'Referred-By')],
    ['a+b;to-tag=1;from-tag=2', '<sip:x@y>'],
  );
  assert.doesNotMatch(invite, /evil/);
  await peer.ask('BYE');
  far.reply(invite, 200, { body: pcma() });
  assert.deepEqual(
    [await notified(), await notified()],
    ['refer;id=4 SIP/2.0 100 Trying', 'refer;id=4 SIP/2.0 200 OK'],
  );
});

test('an INVITE with Replaces takes the place of its call, even when we are otherwise busy', async (t) => {
  const { connect, ring, far } = await farEnd(t, { maxCalls: 1 });
  const old = await connect();
  const replaces = `Replaces: ${old.peer.callId};to-tag=${tagIn(old.invite, 'From')};from-tag=far`;
  assert.equal(statusOf(await far.newDialog().ask('INVITE', { lines: [`${replaces};early-only`], body: pcma() })), 486);
  const { call } = await ring({ lines: [replaces] });
  assert.deepEqual([call.replaces === old.call, old.call.state], [true, 'active']);
  call.answer().catch(() => {});
  assert.equal(headerOf(await far.next('BYE'), 'Call-ID'), old.peer.callId);
  assert.deepEqual(await old.call.ended, { reason: 'replaced' });
});

test("an application's own stack deals in SDP, and gets preconditions and versions done for it", async (t) => {
  const log = [];
  const describe = async (direction) => `${peerSdp('RTP/AVP 9', [`a=${direction}`])}m=video 0 RTP/AVP 31\n`;
  const media = async (_, address) => ({
    createOffer: describe,
    createAnswer: (offer, direction) =>
      offer.includes('AVP 9') ? describe(direction) : Promise.reject(new Error('only G.722')),
    applyAnswer: (answer) => void log.push(mediaOf(answer)),
    start: (flow) => log.push(flow),
    close: () => log.push(`closed ${address}`),
  });
  const mediaOf = (sdp) => /^m=.*/m.exec(sdp)[0];
  const { connect, far, ue, run } = await farEnd(t, { media });
  const { ports } = ue.leftovers;
  const { call, invite, peer } = await connect({ body: peerSdp('RTP/AVP 9') });
  assert.match(bodyOf(invite), /a=sendrecv\r\na=curr:qos local none\r\n.*remote sendrecv\r\nm=video/s);
  assert.throws(() => call.audio, { code: 'invalid-state' });
  assert.equal(ue.leftovers.ports, ports);
  assert.equal(statusOf(await peer.ask('UPDATE', { body: pcma() })), 488);
  const [same, again] = [
    await peer.ask('UPDATE', { body: peerSdp('RTP/AVP 9') }),
    await peer.ask('UPDATE', { body: peerSdp('RTP/AVP 9') }),
  ];
  assert.deepEqual([invite, same, again].map(versionOf), [1, 2, 2]);
  await run(MINUTE);
  await peer.ask('BYE');
  await far.expectNo('BYE');
  assert.deepEqual(log, ['m=audio 5004 RTP/AVP 9', 'both', 'closed 192.0.2.2']);
});

test('a stack that hangs fails the call instead of holding it for ever', async (t) => {
  let closed = 0;
  const { calls, finish } = await farEnd(t, {
    media: () => ({ createOffer: () => new Promise(() => {}), close: () => closed++ }),
  });
  await assert.rejects(finish(calls.dial('1')), /did not answer in 10 s/);
  assert.deepEqual([closed, calls.all], [1, []]);
});

test('a party whom we hold does not hear the microphone', async (t) => {
  const { connect, far, finish, run } = await farEnd(t);
  const { call } = await connect({ body: pcma() });
  for (const [action, answer, isHeard] of [
    ['hold', 'a=recvonly', false],
    ['resume', 'a=sendrecv', true],
  ]) {
    const changing = call[action]();
    far.reply(await far.next('INVITE'), 200, { body: pcma([answer]) });
    await finish(changing);
    const before = call.statistics.packetsSent;
    call.audio.write(Buffer.alloc(16_000, 7));
    await run(SECOND);
    assert.deepEqual([call.statistics.packetsSent > before, call.audio.writableLength], [isHeard, 0]);
  }
});

test('refused refreshes end the call at its expiry, unless the peer does not time it', async (t) => {
  for (const [timed, state] of [
    [['Session-Expires: 90;refresher=uac'], 'ended'],
    [[], 'active'],
  ]) {
    const { connect, far, run } = await farEnd(t, { sessionExpires: 90 });
    const { call } = await connect({ lines: ['Allow: UPDATE', ...timed] });
    for (let tries = 0; tries < 4; tries++) far.reply(await far.next('UPDATE', '', MINUTE), 500);
    await run(12 * SECOND);
    assert.equal(call.state, state);
  }
});

test('neither a late report on an earlier transfer nor a failure passes for success', async (t) => {
  const { connect, far } = await farEnd(t);
  const { call, peer } = await connect();
  const outcomes = [];
  for (const report of [sipfrag(486), { ...sipfrag(200), lines: ['Event: refer;id=2'] }]) {
    outcomes.push(call.transfer('1').catch((error) => error.code));
    far.reply(await far.next('REFER'), 202);
    await peer.ask('NOTIFY', report);
  }
  await peer.ask('BYE', { lines: ['Reason: RELEASE_CAUSE;cause=2'] });
  assert.deepEqual(await Promise.all(outcomes), ['not-delivered', 'call-ended']);
});

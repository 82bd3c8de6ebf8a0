import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mediaLines, peerSdp } from '../support/media.js';
import { bodyOf, farEnd, OWN, pcma, qos, statusOf } from '../support/virtual/far-end.js';
import { headerOf, headersOf, MINUTE, SECOND } from '../support/virtual/world.js';

const VOLTE = ['Supported: 100rel, precondition, timer', 'Allow: UPDATE'];
const qosLines = (text) => bodyOf(text).match(/^a=(curr|des|conf):.*/gm);
const rackOf = (response) => ({ lines: [`RAck: ${headerOf(response, 'RSeq')} 1 INVITE`] });

test('the phone rings only when the preconditions are met', async (t) => {
  const { far, offered, calls, finish } = await farEnd(t);
  const peer = far.newDialog();
  peer.send('INVITE', { lines: [...VOLTE, 'Record-Route: <sip:a;lr>'], body: pcma(qos('none', 'none')) });
  await far.next(100);
  const progress = peer.learn(await far.next(183));
  assert.equal(headerOf(progress, 'Require'), '100rel, precondition');
  assert.deepEqual(qosLines(progress), qos('none', 'none', 'a=conf:qos remote sendrecv'));
  assert.equal(await far.next(183), progress);
  assert.equal(statusOf(await peer.ask('PRACK', { lines: ['RAck: 0 1 INVITE'] })), 481);
  assert.equal(statusOf(await peer.ask('PRACK', rackOf(progress))), 200);
  await far.expectNo(183, '', 5 * SECOND);
  await far.expectNo('UPDATE');
  assert.deepEqual([offered, calls.all], [[], []]);

  const updated = await peer.ask('UPDATE', { lines: ['Require: precondition'], body: pcma(qos('sendrecv', 'none')) });
  assert.deepEqual(qosLines(updated), qos('sendrecv', 'sendrecv'));
  assert.equal(headerOf(updated, 'Require'), 'precondition');
  assert.equal(headerOf(await far.next(180), 'RSeq'), undefined);
  const [call] = offered;
  assert.deepEqual([call.state, call.remote.number, call.local], ['incoming', '+15550000007', OWN]);
  const answering = call.answer();
  const answer = await far.next(200, 'INVITE');
  assert.equal(bodyOf(answer), '');
  assert.match(headerOf(answer, 'Allow'), /UPDATE/);
  assert.deepEqual(
    ['Session-Expires', 'Require', 'Record-Route'].map((name) => headerOf(answer, name)),
    ['1800;refresher=uac', 'timer', '<sip:a;lr>'],
  );
  peer.send('ACK');
  await finish(answering);
  await peer.ask('BYE', { lines: ['Reason: Q.850;cause=16'] });
  assert.deepEqual(await call.ended, {
    reason: 'remote-hung-up',
    cause: { protocol: 'Q.850', code: 16, text: undefined },
  });
});

test('a caller that asks for confirmation gets an UPDATE, after its PRACK', async (t) => {
  const { far } = await farEnd(t);
  const peer = far.newDialog();
  peer.send('INVITE', { lines: VOLTE, body: pcma(qos('sendrecv', 'none', 'a=conf:qos remote sendrecv')) });
  const progress = peer.learn(await far.next(183));
  await far.expectNo('UPDATE');
  await peer.ask('PRACK', rackOf(progress));
  const update = await far.next('UPDATE');
  assert.deepEqual(qosLines(update), qos('sendrecv', 'sendrecv'));
  far.reply(update, 200, { body: pcma(qos('sendrecv', 'sendrecv')) });
  await far.next(180);
});

test('a call that stalls before it rings is refused, with a notice', async (t) => {
  const { far, offered, events } = await farEnd(t);
  for (const [sendsPrack, status] of [
    [false, 504],
    [true, 580],
  ]) {
    far.forget();
    const peer = far.newDialog();
    peer.send('INVITE', { lines: VOLTE, body: pcma(qos('none', 'none')) });
    const progress = peer.learn(await far.next(183));
    if (sendsPrack) await peer.ask('PRACK', rackOf(progress));
    await far.next(status, 'INVITE', 2 * MINUTE);
  }
  assert.deepEqual(offered, []);
  assert.equal(events('notice').filter(({ code }) => code === 'call-failed').length, 2);
});

test('an INVITE without an offer gets ours in the 200, or in a 180 that has to be reliable', async (t) => {
  const { far, ring, finish } = await farEnd(t);
  const plain = await ring({ body: '' });
  const answering = plain.call.answer();
  assert.match(plain.peer.learn(await far.next(200, 'INVITE')), /^m=audio \d+ RTP\/AVP 8 0/m);
  plain.peer.send('ACK', { body: peerSdp('RTP/AVP 0') });
  await finish(answering);
  assert.equal(plain.call.codec, 'PCMU');

  const { peer, call, ringing } = await ring({ body: '', lines: ['Require: 100rel'] });
  assert.match(peer.learn(ringing), /^m=audio/m);
  assert.equal(headerOf(ringing, 'Alert-Info'), '<urn:alert:service:call-waiting>');
  call.answer().catch(() => {});
  await far.expectNo(200, 'INVITE');
  await peer.ask('PRACK', { ...rackOf(ringing), body: pcma() });
  assert.deepEqual([bodyOf(await far.next(200, 'INVITE')), call.codec], ['', 'PCMA']);
});

test('an odd or withheld identity does not keep the call from being offered', async (t) => {
  const { ring } = await farEnd(t);
  assert.equal((await ring({ lines: ['P-Asserted-Identity: <sip:123@<null>>'] })).call.remote.number, '123');
  assert.deepEqual((await ring({ lines: ['Privacy: id'] })).call.remote, { isAsserted: false });
});

test('AMR-WB offered in both framings is answered in one, with DTMF at its rate', async (t) => {
  const { far, ring } = await farEnd(t, { codecs: undefined, format: 'encoded' });
  const body = peerSdp('RTP/AVP 107 116 110 111', [
    'a=rtpmap:107 AMR-WB/16000/1',
    'a=fmtp:107 octet-align=1;mode-change-capability=2',
    'a=rtpmap:116 AMR-WB/16000/1',
    'a=fmtp:116 mode-change-capability=2',
    'a=rtpmap:110 telephone-event/8000',
    'a=rtpmap:111 telephone-event/16000',
  ]);
  (await ring({ body })).call.answer().catch(() => {});
  const lines = mediaLines(await far.next(200, 'INVITE'));
  assert.match(lines[0], /RTP\/AVP 116 111$/);
  for (const line of ['a=rtpmap:116 AMR-WB/16000/1', 'a=fmtp:116 mode-change-capability=2'])
    assert(lines.includes(line), line);
});

test('what cannot become a call gets the right refusal', async (t) => {
  const { far, ring, calls, offered } = await farEnd(t, { preconditions: false });
  const answerTo = (details) => far.newDialog().ask('INVITE', { body: pcma(), ...details });
  assert.match(await answerTo({ body: peerSdp('RTP/AVP 18') }), /^SIP\/2.0 488.*m=audio \d+ RTP\/AVP 8 0/s);
  assert.match(
    await answerTo({ body: peerSdp('RTP/AVP 8', [], { address: '2001:db8::9', port: 5004 }) }),
    /^SIP\/2.0 488.*Warning: 301/s,
  );
  assert.match(await answerTo({ lines: ['Require: precondition'] }), /^SIP\/2.0 420.*Unsupported: precondition/s);
  assert.match(await answerTo({ lines: ['k: timer', 'x: 60'] }), /^SIP\/2.0 422.*Min-SE: 90/s);
  assert.equal(statusOf(await answerTo({ lines: ['Content-Type: text/plain'] })), 415);
  assert.equal(statusOf(await answerTo({ lines: ['Replaces: x;to-tag=1;from-tag=2'] })), 481);
  assert.equal(statusOf(await far.newDialog().ask('REFER', { lines: ['Refer-To: <tel:+1900>'] })), 403);
  assert.deepEqual(offered, []);
  const { peer } = await ring();
  assert.equal(statusOf(await peer.ask('INVITE', { body: pcma(), sequence: 1 })), 482);
  await ring();
  assert.equal(statusOf(await answerTo()), 486);
  void offered[0].hangUp({ status: 603 });
  await far.next(603);
  calls.removeAllListeners();
  assert.equal(statusOf(await answerTo()), 480);
});

test('ringing ends by CANCEL, by an answer elsewhere, by Expires or by our own limit', async (t) => {
  const { far, ring, finish, time } = await farEnd(t);
  for (const [lines, reason] of [
    [[], 'remote-hung-up'],
    [['Reason: SIP;cause=200'], 'answered-elsewhere'],
  ]) {
    const { peer, call } = await ring();
    assert.equal(statusOf(await peer.ask('CANCEL', { lines, sequence: 1, branch: peer.branch })), 200);
    await far.next(487);
    assert.equal((await call.ended).reason, reason);
    await assert.rejects(call.answer(), { code: 'call-ended' });
  }
  for (const [lines, seconds, status] of [
    [['Expires: 20'], 20, 487],
    [[], 180, 480],
  ]) {
    const { call, peer } = await ring({ lines });
    const start = time.now;
    assert.deepEqual(await finish(call.ended), { reason: 'no-answer' });
    assert.equal(Math.round((time.now - start) / SECOND), seconds);
    await far.next(new RegExp(`^SIP/2.0 ${status}.*Call-ID: ${peer.callId}\r`, 's'));
  }
  await far.next(180);
});

test('an INVITE expires while it waits for its preconditions too', async (t) => {
  const { far, offered } = await farEnd(t);
  const lines = ['Expires: 4', 'Supported: 100rel, precondition'];
  far.newDialog().send('INVITE', { lines, body: pcma(qos('none', 'none')) });
  await far.next(487);
  assert.deepEqual(offered, []);
});

test('a BYE waits for the ACK, and an ACK that never comes ends the call', async (t) => {
  const { far, ring, finish } = await farEnd(t);
  const first = await ring({ lines: ['Record-Route: <sip:a;lr>, <sip:b;lr>'] });
  const answering = first.call.answer().catch((error) => error.code);
  first.peer.learn(await far.next(200, 'INVITE'));
  void first.call.hangUp();
  await far.expectNo('BYE');
  first.peer.send('ACK');
  const bye = await far.next('BYE');
  assert.deepEqual([headersOf(bye, 'Route'), await answering], [['<sip:a;lr>', '<sip:b;lr>'], 'call-ended']);
  far.reply(bye, 200);

  const { call } = await ring({ body: pcma(['a=sendonly']) });
  await assert.rejects(finish(call.answer()), /no ACK/);
  assert.match(headerOf(await far.next('BYE'), 'Reason'), /cause=4/);
});

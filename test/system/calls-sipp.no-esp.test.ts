// SIPp judges our signalling, as callee and as caller, through Kamailio.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { Calls } from 'ims-ue/call';
import { ACCOUNT } from '../support/fixtures.js';
import { createHosts, IPV4, newClient, until } from '../support/hosts.js';
import { startProxy } from '../support/kamailio.js';
import { onBranch, registerSipp, SIPP, sdp, startSipp, step } from '../support/sipp.js';

const { request, response, maybe, reply, invited, reinvited, answer, answerAgain } = step;
const { calleeSends, opens, dialog, callerSends } = step;
const AMR_WB = ['a=rtpmap:104 AMR-WB/16000/1', 'a=fmtp:104 mode-change-capability=2'];
const CONFIRM = 'a=conf:qos remote sendrecv';
const volte = (version, local, remote, ...more) =>
  sdp(
    version,
    [
      ...AMR_WB,
      `a=curr:qos local ${local}`,
      `a=curr:qos remote ${remote}`,
      'a=des:qos mandatory local sendrecv',
      'a=des:qos mandatory remote sendrecv',
      ...more,
    ],
    '104',
  );

async function start(t) {
  const hosts = await createHosts(t);
  await startProxy(hosts);
  await registerSipp(hosts);
  const { client } = await newClient(hosts, { sim: undefined, account: ACCOUNT });
  const calls = new Calls(client);
  await client.register();
  const incoming = once(calls, 'incoming').then(([call]) => call);
  return { calls, incoming, sipp: (steps, options) => startSipp(hosts, steps, options) };
}

test('we call: 183, PRACK, UPDATE, 180, 200', async (t) => {
  const { calls, sipp } = await start(t);
  const run = await sipp([
    invited(
      'Supported:[[:print:]]*100rel[[:print:]]*precondition',
      'a=curr:qos local none',
      'a=des:qos optional remote sendrecv',
      'AMR-WB/16000/1',
    ),
    answer(183, ['Require: 100rel, precondition', 'RSeq: 1'], volte(1, 'none', 'none', CONFIRM)),
    request('PRACK', 'RAck: 1 1 INVITE'),
    reply(200),
    request('UPDATE', 'Require: precondition', 'a=curr:qos local sendrecv', 'a=des:qos mandatory remote sendrecv'),
    reply(200, ['Require: precondition'], volte(2, 'sendrecv', 'sendrecv')),
    answer(180, ['Require: 100rel', 'RSeq: 2']),
    request('PRACK', 'RAck: 2 1 INVITE'),
    reply(200),
    answer(200),
    request('ACK', 'CSeq: 1 ACK'),
    request('BYE', 'Reason: RELEASE_CAUSE;cause=1'),
    reply(200),
  ]);
  const call = await calls.dial(SIPP);
  const states = [];
  call.on('state', (state) => states.push(state));
  await call.answered;
  assert.deepEqual([states, call.codec], [['ringing', 'active'], 'AMR-WB']);
  await call.hangUp();
  await run.done();
});

test('we are called: 183, PRACK, UPDATE, 180, 200', async (t) => {
  const { incoming, sipp } = await start(t);
  const run = await sipp([
    opens('INVITE', 1, ['Supported: 100rel, precondition, timer'], volte(1, 'none', 'none')),
    maybe(100),
    dialog(183, 'Require: 100rel, precondition', CONFIRM, 'RTP/AVP 104'),
    callerSends('PRACK', 2, ['RAck: [$rseq] 1 INVITE']),
    response(200, 'CSeq: 2 PRACK'),
    callerSends('UPDATE', 3, ['Require: precondition'], volte(2, 'sendrecv', 'none')),
    response(200, 'a=curr:qos local sendrecv', 'a=curr:qos remote sendrecv'),
    response(180),
    response(200, 'CSeq: 1 INVITE', 'Allow:[[:print:]]*UPDATE', 'Session-Expires: 1800;refresher=uac'),
    callerSends('ACK', 1),
    callerSends('BYE', 4),
    response(200),
  ]);
  const call = await incoming;
  await call.answer();
  assert.equal((await call.ended).reason, 'remote-hung-up');
  await run.done();
});

test('we call, and two forks answer', async (t) => {
  const { calls, sipp } = await start(t);
  const reliable = ['Require: 100rel', 'RSeq: 1'];
  const run = await sipp([
    invited(),
    ...[
      ['a', '8'],
      ['b', '0'],
    ].flatMap(([tag, format]) => [
      answer(183, reliable, sdp(1, [], format), tag),
      request('PRACK', `tag=${tag}[[:cntrl:]]`),
      reply(200),
    ]),
    answer(200, [], undefined, 'a'),
    request('ACK', 'tag=a[[:cntrl:]]'),
    answer(200, [], undefined, 'b'),
    request('ACK', 'tag=b[[:cntrl:]]'),
    request('BYE', 'tag=b[[:cntrl:]]'),
    reply(200),
  ]);
  const call = await calls.dial(SIPP);
  await run.done();
  assert.deepEqual([call.state, call.codec], ['active', 'PCMA']);
});

test('we are called, and a second fork of the INVITE is refused as merged', async (t) => {
  const { calls, sipp } = await start(t);
  const run = await sipp([
    opens('INVITE', 1, [], sdp(1)),
    maybe(100),
    response(180),
    opens('INVITE', 1, [], sdp(1), 'other'),
    maybe(100),
    response(482),
    opens('ACK', 1, [], undefined, 'other'),
  ]);
  await run.done();
  assert.deepEqual(
    calls.all.map(({ state }) => state),
    ['incoming'],
  );
});

test('our CANCEL crosses the 200', async (t) => {
  const { calls, sipp } = await start(t);
  const run = await sipp([
    invited(),
    answer(180),
    request('CANCEL'),
    reply(200),
    answer(200, [], sdp(1)),
    request('ACK'),
    request('BYE'),
    reply(200),
  ]);
  const call = await calls.dial(SIPP);
  await until(() => call.state === 'ringing');
  await call.hangUp();
  await run.done();
  assert.equal((await call.ended).reason, 'hung-up');
});

test("the caller's CANCEL crosses our 200", async (t) => {
  const { incoming, sipp } = await start(t);
  const steps = [
    opens('INVITE', 1, [], sdp(1)),
    maybe(100),
    response(180),
    dialog(200),
    opens('CANCEL', 1),
    response(200, 'CSeq: 1 CANCEL'),
    callerSends('ACK', 1),
    callerSends('BYE', 2),
    response(200, 'CSeq: 2 BYE'),
  ];
  // Kamailio would answer this CANCEL itself.
  const run = await sipp(steps, { to: IPV4.ue });
  const call = await incoming;
  await call.answer();
  await run.done();
  assert.equal((await call.ended).reason, 'remote-hung-up');
});

test('we call, and get a 422 and then a 491', async (t) => {
  const { calls, sipp } = await start(t);
  const run = await sipp([
    invited('Session-Expires: 1800'),
    answer(422, ['Min-SE: 3600']),
    request('ACK'),
    invited('Session-Expires: 3600', 'Min-SE: 3600', 'CSeq: 2 INVITE'),
    answer(200, ['Require: timer', 'Session-Expires: 3600;refresher=uac'], sdp(1)),
    request('ACK', 'CSeq: 2 ACK'),
    request('INVITE', 'a=sendonly'),
    reply(491),
    request('ACK'),
    request('INVITE', 'a=sendonly', 'CSeq: 4 INVITE'),
    reply(200, [], sdp(2, ['a=recvonly'])),
    request('ACK', 'CSeq: 4 ACK'),
    calleeSends('BYE', 1),
    response(200),
  ]);
  const call = await calls.dial(SIPP);
  await call.answered;
  await call.hold();
  await run.done();
});

test('we are called, and give a 422 and then a 491', async (t) => {
  const { incoming, sipp } = await start(t);
  const run = await sipp([
    opens('INVITE', 1, ['Supported: timer', 'Session-Expires: 30'], sdp(1)),
    maybe(100),
    response(422, 'Min-SE: 90'),
    opens('ACK', 1),
    opens('INVITE', 2, ['Supported: timer', 'Session-Expires: 90', 'Min-SE: 90'], sdp(1)),
    maybe(100),
    response(180),
    dialog(200, 'Session-Expires: 90;refresher=uac'),
    callerSends('ACK', 2),
    reinvited('a=sendonly'),
    answerAgain(100),
    callerSends('INVITE', 3, [], sdp(2, ['a=sendonly']), onBranch('glare')),
    maybe(100),
    response(491),
    callerSends('ACK', 3, [], undefined, onBranch('glare')),
    answerAgain(200, sdp(2, ['a=recvonly'])),
    request('ACK'),
  ]);
  const call = await incoming;
  await call.answer();
  await call.hold();
  await run.done();
});

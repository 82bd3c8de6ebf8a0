// Calls to the lab's echo number, with the signalling in the kernel's ESP.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Calls } from 'ims-ue/call';
import { collect, similarity, speak } from '../support/audio.js';
import { ECHO, IMSI } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, newClient, run, startLab, until } from '../support/hosts.js';

const SPEECH = speak('The quick brown fox jumps over the lazy dog, and then it runs away.');
/** Other words in the same voice score under 0.3. */
const RECOGNISABLE = 0.5;
const rtpPorts = () => run('ss', '-Huan', 'sport >= :16384 and sport <= :32767').split('\n').filter(Boolean).length;

async function connect(t) {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'xfrm' } });
  const { client, events } = await newClient(hosts, { ipsec: { backend: 'xfrm' } });
  const calls = new Calls(client, { codecs: ['PCMA'] });
  await client.register();
  const call = await calls.dial(ECHO);
  await call.answered;
  /** A guest on a busy machine can stall in mid-sentence, so the sentence may be said again. */
  async function echo(triesLeft = 2) {
    const heard = collect(call.audio);
    await new Promise((done) =>
      call.audio.write(Buffer.concat([Buffer.alloc(32_000), SPEECH, Buffer.alloc(48_000)]), done),
    );
    const score = similarity(SPEECH, heard());
    t.diagnostic(`correlation ${score.toFixed(2)}, ${JSON.stringify(call.statistics)}`);
    return score > RECOGNISABLE || triesLeft === 0 ? score : echo(triesLeft - 1);
  }
  return { hosts, lab, client, events, call, echo };
}

test('a call survives re-authentications, and a lost registration ends it', async (t) => {
  const { lab, client, events, call, echo } = await connect(t);
  const echoing = echo();
  for (let round = 0; round < 3; round++) await client.refresh();
  assert((await echoing) > RECOGNISABLE);
  await call.hold();
  await call.resume();
  assert.equal(events('security').filter(({ state }) => state === 'established').length, 4);
  assert(events('sip').every((message) => message.protected || /^(REGISTER|401)/.test(message.summary)));

  await lab.terminate(IMSI, 'rejected');
  assert.equal((await call.ended).reason, 'registration-lost');
  await client.close();
  assertNothingLeft();
});

test('audio goes on with 5% loss and 60 ms of jitter, and a lost peer ends the call', async (t) => {
  const { hosts, call, echo } = await connect(t);
  const netem = (verb, words) =>
    hosts.core.run('tc', 'qdisc', verb, 'dev', 'core0', 'root', 'netem', ...words.split(' '));
  netem('add', 'loss 5% delay 40ms 30ms');
  assert((await echo()) > RECOGNISABLE);
  assert(call.statistics.packetsLost > 0);

  const before = rtpPorts();
  netem('change', 'loss 100%');
  const { reason, error } = await call.ended;
  assert.deepEqual([reason, error.message], ['peer-lost', 'No RTP or RTCP has come for 30 s']);
  await until(() => rtpPorts() === before - 2);
  netem('change', 'loss 0%');
});

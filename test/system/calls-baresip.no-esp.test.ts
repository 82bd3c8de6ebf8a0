// Speech and digits both ways with baresip, through Kamailio.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Calls } from 'ims-ue/call';
import { readWav } from '../../src/media/wav-reader.js';
import { collect, similarity, speak, writeWav } from '../support/audio.js';
import { startBaresip } from '../support/baresip.js';
import { ACCOUNT } from '../support/fixtures.js';
import { createHosts, newClient, until } from '../support/hosts.js';
import { startProxy } from '../support/kamailio.js';

const BYTES_PER_SECOND = 32_000;
const OURS = speak('Hello, this is the handset speaking.');
const THEIRS = speak('Good morning from the other telephone.');
const RECOGNISABLE = 0.7;

const CASES = [
  { name: 'G.711', codec: 'PCMA', theirs: 'PCMA/8000/1', rate: 8000 },
  { name: 'AMR-WB', codec: 'AMR-WB', theirs: 'AMR-WB/16000/1', rate: 16000 },
  { name: 'SRTP', codec: 'PCMU', theirs: 'PCMU/8000/1', rate: 8000, srtp: 'required' },
];

async function start(t, { theirs, rate, srtp }) {
  const hosts = await createHosts(t);
  await startProxy(hosts);
  // baresip hangs up at the end of its file.
  const source = join(hosts.folder, 'source.wav');
  await writeWav(
    source,
    Buffer.concat([Buffer.alloc(BYTES_PER_SECOND / 2), THEIRS, Buffer.alloc(60 * BYTES_PER_SECOND)]),
    rate,
  );
  const baresip = await startBaresip(hosts, {
    account: `;audio_codecs=${theirs}${srtp ? ';mediaenc=srtp-mand' : ''}`,
    modules: ['g711', 'amr', 'srtp', 'aufile', 'aubridge', 'sndfile'],
    config: [
      `audio_source aufile,${source}`,
      'audio_player aubridge,nowhere',
      'audio_alert aubridge,nowhere',
      `snd_path ${hosts.folder}`,
    ],
  });
  const { client } = await newClient(hosts, { sim: undefined, account: ACCOUNT });
  const calls = new Calls(client, { srtp, octetAlign: true });
  await client.register();
  const recording = () =>
    join(
      hosts.folder,
      readdirSync(hosts.folder).find((name) => name.endsWith('-dec.wav')),
    );
  return { baresip, calls, recording };
}

async function weCall({ baresip, calls }) {
  const call = await calls.dial(baresip.uri);
  const heard = collect(call.audio);
  await baresip.event('CALL_INCOMING');
  await baresip.command('accept');
  await call.answered;
  return { call, heard };
}

async function theyCall({ baresip, calls }) {
  const incoming = once(calls, 'incoming');
  await baresip.command('dial', ACCOUNT.impu);
  const [call] = await incoming;
  const heard = collect(call.audio);
  await call.answer();
  return { call, heard };
}

for (const options of CASES) {
  for (const [who, connect] of Object.entries({ 'we call': weCall, 'baresip calls': theyCall })) {
    test(`${options.name}, ${who}: speech and digits arrive both ways`, async (t) => {
      const world = await start(t, options);
      const { baresip, recording } = world;
      const { call, heard } = await connect(world);
      const digits = [];
      call.on('dtmf', (digit) => digits.push(digit));
      assert.deepEqual([call.codec, call.isSecure], [options.codec, options.srtp !== undefined]);
      await baresip.event('CALL_ESTABLISHED');
      await once(call.audio.end(Buffer.concat([Buffer.alloc(BYTES_PER_SECOND / 2), OURS])), 'finish');
      await until(() => heard().length > THEIRS.length + BYTES_PER_SECOND);
      await call.sendDtmf('5#');
      await baresip.event('CALL_DTMF_START', 2);
      for (const [index, digit] of [...'7*'].entries()) {
        await baresip.command('sndcode', digit);
        await until(() => digits[index]);
      }
      assert.deepEqual(
        [baresip.events('CALL_DTMF_START').map(({ param }) => param), digits],
        [
          ['5', '#'],
          ['7', '*'],
        ],
      );

      await (connect === weCall ? call.hangUp() : baresip.command('hangup'));
      await Promise.all([call.ended, baresip.event('CALL_CLOSED')]);
      // Its header is written when it is closed.
      await until(() => readFileSync(recording()).readUInt32LE(40) > 0);
      const scores = [similarity(OURS, await readWav(recording(), 16000)), similarity(THEIRS, heard())];
      t.diagnostic(`correlation ${scores.map((score) => score.toFixed(2)).join(' there, ')} here`);
      assert(Math.min(...scores) > RECOGNISABLE, `${scores}`);
      assert(similarity(OURS, heard()) < RECOGNISABLE);
    });
  }
}

test('hold and resume from either end, and a transfer by baresip', async (t) => {
  const world = await start(t, CASES[0]);
  const { baresip } = world;
  const { call } = await weCall(world);
  await call.hold();
  await call.resume();
  for (const command of ['hold', 'resume']) {
    await baresip.command(command);
    await until(() => call.isHeldByRemote === (command === 'hold'));
  }
  const asked = once(call, 'transfer');
  await baresip.command('transfer', 'sip:nobody@example.org');
  const [request] = await asked;
  assert.equal(request.to, 'sip:nobody@example.org');
  await assert.rejects((await request.accept()).answered, { status: 404 });
  assert.match((await baresip.event('TRANSFER_FAILED')).param, /^404/);
});

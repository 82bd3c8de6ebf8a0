// ffmpeg and tshark judge what crosses a real link.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { systemRandom } from '../../src/base/random.js';
import { systemClock } from '../../src/base/system-clock.js';
import { LAWS } from '../../src/media/codecs/g711.js';
import { MediaSession } from '../../src/media/media-session.js';
import { toSamples } from '../../src/media/pcm.js';
import { readWav } from '../../src/media/wav-reader.js';
import { nodeNetwork } from '../../src/transport/node-network.js';
import { collect, similarity, speak } from '../support/audio.js';
import { temporaryFolder } from '../support/fixtures.js';
import { capture, createHosts, IPV4, IPV6, run, until } from '../support/hosts.js';
import { peerSdp, portOf } from '../support/media.js';

const VOICE = speak('The quick brown fox jumps over the lazy dog.');
const KEY = Buffer.alloc(30, 'ffmpeg').toString('base64');
const QUIET = ['-nostdin', '-loglevel', 'warning', '-y'];
const RAW = ['-f', 's16le', '-ar', '16000', '-ac', '1'];
const PORT = 5004;
const amrLines = (map, fmtp) => [`a=rtpmap:96 ${map}`, `a=fmtp:96 ${fmtp}`];

async function answer(hosts, addresses, media, lines) {
  const host = { clock: systemClock, random: systemRandom, network: nodeNetwork('ue0'), localAddress: addresses.ue };
  const session = await MediaSession.open(host, { srtp: 'optional' });
  hosts.onCleanup(() => session.close());
  const offer = peerSdp(media, lines, { address: addresses.pcscf, port: PORT });
  return { session, offer, sdp: session.createAnswer(offer, 'sendrecv') };
}

/** Speaks to the session's port from the core. */
function sendVoice(hosts, url, flags) {
  const path = join(hosts.folder, 'voice.raw');
  writeFileSync(path, Buffer.concat([VOICE, Buffer.alloc(16_000)]));
  return hosts.core.start('ffmpeg', [...QUIET, '-re', ...RAW, '-i', path, '-f', 'rtp', ...flags.split(' '), url]);
}

// ffmpeg knows only the octet-aligned format. Its AMR decoders are its own, so they are a second opinion.
// It sends in bursts, to which our jitter buffer adapts in mid-speech.
const AMR = '-payload_type 96 -max_delay 60000';
const G711 = '-ar 8000 -packetsize 252';
for (const { name, type, lines = [], flags, suite, addresses = IPV4, least } of [
  {
    name: 'AMR-WB',
    type: 96,
    lines: amrLines('AMR-WB/16000/1', 'octet-align=1'),
    flags: `-c:a libvo_amrwbenc -b:a 23850 ${AMR}`,
    least: 0.8,
  },
  {
    name: 'AMR over IPv6',
    type: 96,
    lines: amrLines('AMR/8000/1', 'octet-align=1'),
    flags: `-c:a libopencore_amrnb -ar 8000 -b:a 12200 ${AMR}`,
    addresses: IPV6,
    least: 0.75,
  },
  { name: 'PCMA with the long SRTP tag', type: 8, flags: `-c:a pcm_alaw ${G711}`, suite: 80, least: 0.85 },
  { name: 'PCMU with the short SRTP tag', type: 0, flags: `-c:a pcm_mulaw ${G711}`, suite: 32, least: 0.85 },
]) {
  test(`ffmpeg and we hear each other in ${name}`, async (t) => {
    const hosts = await createHosts(t);
    const crypto = suite ? [`a=crypto:1 AES_CM_128_HMAC_SHA1_${suite} inline:${KEY}`] : [];
    const { session, offer, sdp } = await answer(hosts, addresses, `RTP/${suite ? 'S' : ''}AVP ${type}`, [
      ...lines,
      ...crypto,
    ]);
    // Under its SDES name, ffmpeg shortens the RTCP tag too, against RFC 4568 6.2.
    const profile = `SRTP_AES128_CM_HMAC_SHA1_${suite}`;
    const [description, recording] = ['in.sdp', 'out.wav'].map((file) => join(hosts.folder, file));
    writeFileSync(description, offer.replace(/AES_CM.*/, `${profile} ${/inline:.*/.exec(sdp)}`));
    const input = ['-protocol_whitelist', 'file,udp,rtp', '-analyzeduration', '1', '-i', description];
    const listener = hosts.core.start('ffmpeg', [...QUIET, ...input, '-t', '4', recording]);
    await until(() => hosts.core.run('ss', '-Hanu').includes(`:${PORT + 1}`));

    const heard = collect(session.audio);
    session.start('both');
    session.audio.write(Buffer.concat([Buffer.alloc(8000), VOICE]));
    const url = `${suite ? 's' : ''}rtp://${addresses === IPV6 ? `[${IPV6.ue}]` : IPV4.ue}:${portOf(sdp)}`;
    const talker = sendVoice(hosts, url, suite ? `${flags} -srtp_out_suite ${profile} -srtp_out_params ${KEY}` : flags);
    for (const { status, stderr } of [await talker.done, await listener.done]) {
      assert.equal(status, 0, stderr);
      assert.doesNotMatch(stderr, /HMAC|missed|invalid|corrupt|too (little|much)/i);
    }
    const scores = [similarity(VOICE, await readWav(recording, 16_000)), similarity(VOICE, heard())];
    t.diagnostic(`ffmpeg heard ${scores[0].toFixed(3)}, we heard ${scores[1].toFixed(3)}`);
    assert(Math.min(...scores) > least);
    assert.deepEqual(
      [session.statistics.packetsDiscarded, session.statistics.packetsLost, session.isSecure],
      [0, 0, !!suite],
    );
  });
}

test("G.711 expands as ffmpeg's does, and each level compresses to its own byte", () => {
  const bytes = Buffer.from([...Array(256).keys()]);
  for (const [format, { expand, compress }] of Object.entries({ alaw: LAWS.PCMA, mulaw: LAWS.PCMU })) {
    const levels = [
      ...toSamples(
        execFileSync('ffmpeg', ['-v', 'error', '-f', format, '-i', '-', '-f', 's16le', '-'], { input: bytes }),
      ),
    ];
    assert.deepEqual([...Int16Array.from(bytes, expand)], levels);
    assert.deepEqual(
      levels.map((level) => levels[compress(level)]),
      levels,
    );
  }
});

test('the WAV variants that ffmpeg writes are read', async (t) => {
  const path = join(temporaryFolder(t), 'voice.wav');
  for (const variant of [
    'u8 -ar 11025',
    's24le -ar 96000 -ac 6',
    's32le -ac 2',
    'f32le -ar 44100',
    'f64le',
    'alaw',
    'mulaw',
  ]) {
    execFileSync('ffmpeg', ['-v', 'error', '-y', ...RAW, '-i', '-', '-c:a', ...`pcm_${variant}`.split(' '), path], {
      input: VOICE,
    });
    assert(similarity(VOICE, await readWav(path, 16_000)) > 0.98, variant);
  }
});

for (const { codec, rate, band, mode, top } of [
  { codec: 'AMR', rate: 8000, band: 'nb', mode: 'Narrowband AMR', top: '7' },
  { codec: 'AMR-WB', rate: 16_000, band: 'wb', mode: 'Wideband AMR', top: '8' },
]) {
  test(`tshark reads our bandwidth-efficient ${codec}, digits and RTCP`, async (t) => {
    const hosts = await createHosts(t);
    const lines = [...amrLines(`${codec}/${rate}`, 'max-red=0'), `a=rtpmap:101 telephone-event/${rate}`, 'a=ptime:40'];
    const { session, sdp } = await answer(hosts, IPV4, 'RTP/AVP 96 8 101', lines);
    const tap = await capture(hosts, 'udp');
    session.start('both');
    session.requestMode(2);
    session.audio.write(VOICE);
    await sendVoice(hosts, `rtp://${IPV4.ue}:${portOf(sdp)}`, `-c:a pcm_alaw ${G711} -ssrc 77 -seq 1000 -t 1`).done;
    await session.sendDtmf('5#');
    session.close();
    const { packetsSent, packetsReceived } = session.statistics;
    const path = await tap.stop();

    const decodings = [`udp.port==${PORT},rtp`, `udp.port==${PORT + 1},rtcp`, 'rtp.pt==96,amr'].flatMap((rule) => [
      '-d',
      rule,
    ]);
    const options = ['-o', 'amr.encoding.version:RFC 3267 BW-efficient', '-o', `amr.mode:${mode}`];
    const read = (filter, ...fields) => {
      const query = [
        '-Y',
        `ip.src==${IPV4.ue} && udp.port!=9 && (${filter})`,
        '-T',
        'fields',
        ...fields.flatMap((field) => ['-e', field]),
      ];
      return run('tshark', '-r', path, '-n', ...decodings, ...options, ...query)
        .split('\n')
        .filter(Boolean);
    };
    assert.deepEqual(read('_ws.malformed || _ws.expert.severity >= warning', '_ws.expert.message'), []);
    const speech = read('amr', `amr.${band}.cmr`, `amr.${band}.toc.ft`);
    assert.equal(speech[0], `2\t${top},${top}`);
    assert.equal(speech.length, packetsSent - 14);
    const ends = read('rtpevent.end_of_event==1', 'rtpevent.event_id', 'rtpevent.duration');
    assert.deepEqual(
      ends,
      [5, 5, 5, 11, 11, 11].map((event) => `${event}\t${rate / 10}`),
    );
    assert.deepEqual(read('rtcp.pt==203', 'rtcp.pt', 'rtcp.sender.packetcount', 'rtcp.length_check'), [
      `200,202,203\t${packetsSent}\t1`,
    ]);
    assert.equal(
      read('rtcp.ssrc.identifier==77', 'rtcp.ssrc.high_seq', 'rtcp.ssrc.cum_nr').at(-1),
      `${999 + packetsReceived}\t0`,
    );
  });
}

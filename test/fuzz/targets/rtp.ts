// RTP with AMR, G.711 and DTMF, and RTCP, into media sessions that last for the whole run. SRTP is tried alone.
import assert from 'node:assert/strict';
import { packAmr } from '../../../src/media/codecs/amr-payload.js';
import { parseRtp, serialiseRtp } from '../../../src/media/rtp/packet.js';
import { serialiseRtcp } from '../../../src/media/rtp/rtcp.js';
import { SrtpContext } from '../../../src/media/rtp/srtp.js';
import { hex } from '../../support/fixtures.js';
import { mediaWorld } from '../../support/media.js';

const LARGEST_DATAGRAM = 65_000;
const FORMATS = [
  ...['a=rtpmap:96 AMR-WB/16000', 'a=rtpmap:97 AMR-WB/16000', 'a=fmtp:97 octet-align=1', 'a=rtpmap:98 AMR/8000'],
  'a=rtpmap:101 telephone-event/8000',
];
const frame = (header, size) => Buffer.concat([hex(header), Buffer.alloc(size, 0x50)]);
const amr = (framing, ...frames) => packAmr(framing, { modeRequest: 1, frames: [...frames, hex('7c')] });
const PAYLOADS = [
  [96, amr({ codec: 'AMR-WB' }, frame('04', 17), frame('4c', 5))],
  [97, amr({ codec: 'AMR-WB', isOctetAligned: true }, frame('44', 60))],
  [98, amr({ codec: 'AMR' }, frame('3c', 31))],
  [8, Buffer.alloc(160, 0xd5)],
  [101, hex('058a0320')],
];
const RECEPTION = {
  ssrc: 1,
  fractionLost: 1,
  lost: 2,
  highestSequence: 3,
  jitter: 4,
  lastReport: 5,
  delaySinceReport: 6,
};
const REPORT = serialiseRtcp({
  ...{ ssrc: 7, cname: 'far', reception: RECEPTION, isLeaving: true },
  sent: { time: 1e6, timestamp: 1, packets: 2, octets: 3 },
});

export async function start({ random, mutate }) {
  const cleanups = [];
  const calls = [];
  // As PCM, the payloads also reach whichever AMR libraries are installed.
  for (const [format, types] of [
    ['encoded', '96 97 98 8 101'],
    ['pcm', '96 97 98 8 101'],
    ['pcm', '98 8 101'],
    ['pcm', '8 101'],
  ]) {
    const { answered, time } = mediaWorld({ after: (cleanup) => cleanups.push(cleanup) });
    const { session, far } = await answered({ format }, `RTP/AVP ${types}`, FORMATS);
    session.audio.resume();
    calls.push({ session, far, time, sequence: 0 });
  }
  const key = { suite: 'AES_CM_128_HMAC_SHA1_80', bytes: random.bytes(30) };
  const [sealer, opener] = [new SrtpContext(key), new SrtpContext(key)];

  return {
    async next() {
      const call = random.pick(calls);
      const { session, far, time } = call;
      const [payloadType, payload] = random.pick(PAYLOADS);
      const header = { marker: false, sequence: call.sequence++ & 0xffff, timestamp: (time.now * 16) >>> 0, ssrc: 7 };
      const isRtcp = random.chance(0.2);
      const valid = isRtcp ? REPORT : serialiseRtp({ ...header, payloadType, payload });
      const sealed = isRtcp ? sealer.protectRtcp(valid) : sealer.protectRtp(valid);
      const forged = mutate(sealed, LARGEST_DATAGRAM);
      const opened = isRtcp ? opener.unprotectRtcp(forged) : opener.unprotectRtp(forged);
      assert(!opened || forged.equals(sealed), 'A changed packet passed for SRTP');

      const before = session.statistics.packetsDiscarded;
      const bytes = mutate(valid, LARGEST_DATAGRAM);
      parseRtp(bytes);
      far.sendBytes(bytes, isRtcp ? 1 : 0);
      await time.run(20);
      far.packets.length = 0;
      assert(!Object.values(session.statistics).some(Number.isNaN));
      return session.statistics.packetsDiscarded === before;
    },
    finish: () => Promise.all(cleanups.map((cleanup) => cleanup())),
  };
}

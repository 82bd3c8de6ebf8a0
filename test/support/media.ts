// Media sessions on virtual hosts, and a scripted peer for them.
import assert from 'node:assert/strict';
import { MediaSession } from '../../src/media/media-session.js';
import { parseRtp, serialiseRtp } from '../../src/media/rtp/packet.js';
import { VirtualHost } from './virtual/host.js';
import { seededRandom, VirtualTime } from './virtual/time.js';
import { Wire } from './virtual/wire.js';

export const PEER = { address: '192.0.2.200', port: 5004 };
export const portOf = (sdp) => Number(/^m=audio (\d+)/m.exec(sdp)[1]);
export const mediaLines = (sdp) => sdp.slice(sdp.indexOf('m=')).trim().split('\r\n');

/** `media` is the m-line from its profile on. */
export function peerSdp(media, lines = [], { address, port } = PEER) {
  const where = `IN IP${address.includes(':') ? 6 : 4} ${address}`;
  const session = ['v=0', `o=- 1 1 ${where}`, 's=-', `c=${where}`, 't=0 0'];
  return [...session, `m=audio ${port} ${media}`, ...lines, ''].join('\r\n');
}

/** When the test ends, its sessions are closed and must leave nothing behind. */
export function mediaWorld(t, seed = 1) {
  const time = new VirtualTime();
  const random = seededRandom(seed);
  const wire = new Wire(time, random);
  const opened = [];
  t.after(() => {
    for (const { session, host } of opened) {
      session.close();
      assert.deepEqual(host.leftovers, {});
    }
  });

  async function open(options = {}, localAddress = `192.0.2.${opened.length + 1}`) {
    const host = new VirtualHost(localAddress, wire, random, [localAddress]);
    const session = await MediaSession.open(
      { clock: host.clock, random, network: host.network, localAddress },
      options,
    );
    opened.push({ session, host });
    return session;
  }

  /** Two sessions in an answered call. */
  async function call(options, calleeOptions = options) {
    const [caller, callee] = [await open(options), await open(calleeOptions)];
    caller.applyAnswer(callee.createAnswer(caller.createOffer('sendrecv'), 'sendrecv'));
    for (const session of [caller, callee]) session.start('both');
    return { caller, callee };
  }

  /** A bare port that sends to the first session's SDP, and keeps the RTP that it gets. */
  async function peer(sdp, local = PEER) {
    const to = { address: '192.0.2.1', port: portOf(sdp) };
    const host =
      wire.hosts.find(({ name }) => name === local.address) ??
      new VirtualHost(local.address, wire, random, [local.address]);
    const packets = [];
    const port = await host.network.openDatagramPort(local, (bytes) =>
      packets.push({ ...parseRtp(bytes), at: time.now }),
    );
    let sequence = 65_530;
    const send = (fields) => {
      const defaults = { payloadType: 8, marker: false, ssrc: 7, timestamp: (time.now * 8) >>> 0 };
      port.send(serialiseRtp({ ...defaults, sequence: sequence++ & 0xffff, ...fields }), to);
    };
    return {
      packets,
      send,
      sendBytes: (bytes, offset = 0) => port.send(bytes, { ...to, port: to.port + offset }),
      async stream(count, fieldsOf, interval = 20) {
        for (let i = 0; i < count; i++) {
          send(fieldsOf(i));
          await time.run(interval);
        }
      },
    };
  }

  /** A session that has answered the peer's offer. */
  async function answered(options, media, lines) {
    const session = await open(options);
    const answer = session.createAnswer(peerSdp(media, lines), 'sendrecv');
    session.start('both');
    return { session, answer, far: await peer(answer) };
  }

  return { time, wire, open, call, peer, answered };
}

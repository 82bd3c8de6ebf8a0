import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { IMSI } from '../../support/fixtures.js';
import {
  capture,
  createHosts,
  IPV4,
  ip,
  newClient,
  remote,
  startLab,
  until,
  untilNotified,
} from '../../support/hosts.js';

/** The ESP packets in a pcap of IPv4 over Ethernet. */
function espPackets(path) {
  const file = readFileSync(path);
  const packets = [];
  for (let at = 24; at + 16 <= file.length; at += 16 + file.readUInt32LE(at + 8)) {
    const frame = file.subarray(at + 16, at + 16 + file.readUInt32LE(at + 8));
    if (frame.length > 34 && frame.readUInt16BE(12) === 0x0800 && frame[23] === 50) packets.push(frame.subarray(34));
  }
  return packets;
}

/** Genuine packets that the client has never seen, one for each Call-ID. The lab is closed afterwards. */
async function withhold(hosts, lab, callIds) {
  // Frames for another station are captured, and go no further.
  hosts.core.ip(`neighbour replace ${IPV4.ue} lladdr 02:00:00:00:00:99 dev core0`);
  const recording = await capture(hosts);
  const found = () => callIds.map((id) => espPackets(recording.path).find((packet) => packet.includes(id)));
  for (const id of callIds) {
    lab.request(IMSI, { method: 'OPTIONS', transport: 'udp', headers: { 'Call-ID': id } }).catch(() => {});
  }
  await until(() => found().every(Boolean));
  await lab.close();
  hosts.core.ip(`neighbour delete ${IPV4.ue} dev core0`);
  await recording.stop();
  return found();
}

const clearText = (id) =>
  `OPTIONS sip:ue@${IPV4.ue} SIP/2.0\r\nVia: SIP/2.0/UDP ${IPV4.pcscf};branch=z9hG4bK${id}\r\nMax-Forwards: 70\r\n` +
  `From: <sip:a@example.org>;tag=1\r\nTo: <sip:b@example.org>\r\nCall-ID: ${id}\r\nCSeq: 1 OPTIONS\r\n\r\n`;

export function testProtectedPorts(backend) {
  test(`replayed, altered and clear-text packets are dropped on ${backend}`, async (t) => {
    const hosts = await createHosts(t);
    const lab = await startLab(hosts);
    const sender = remote(hosts, 'sender-process.js');
    const { client, events } = await newClient(hosts, { ipsec: { backend, ealg: 'null' }, timers: { t1: 200 } });
    await client.register();
    await untilNotified(events);
    const { ue, pcscf } = events('security')[0];
    const [first, last] = await withhold(hosts, lab, ['abcd-first', 'abcd-last']);
    const send = (packet) => sender.esp(packet, IPV4.pcscf, IPV4.ue);

    // Two words change places, which the UDP checksum cannot notice.
    const altered = Buffer.from(first);
    altered.write('cdab', altered.indexOf('abcd-first'));
    for (const packet of [altered, first, first]) await send(packet);

    const sendClearText = async () => {
      for (const [from, port] of [
        [pcscf.portC, ue.portS],
        [pcscf.portS, ue.portC],
        [9999, ue.portS],
      ]) {
        await sender.udp(clearText(`clear-${from}`), from, { address: IPV4.ue, port });
      }
      assert.equal(await sender.tcp(pcscf.portC, { address: IPV4.ue, port: ue.portS }), false);
    };
    await sendClearText();
    // The sockets stay closed to clear text even when someone else removes the policies.
    ip('xfrm policy flush');
    await sendClearText();

    await send(last);
    const received = () =>
      events('sip')
        .filter(({ summary }) => summary === 'OPTIONS')
        .map(({ head }) => /^Call-ID: (\S+)/m.exec(head)[1]);
    await until(() => received().includes('abcd-last'));
    assert.deepEqual(received(), ['abcd-first', 'abcd-last']);
  });
}

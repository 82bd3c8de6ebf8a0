// Packets that are damaged on the way, and packets whose sender has the keys but seals nonsense.
import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { ALL_SUITES, expandKeys } from '../../../src/ipsec/algorithms.js';
import { openEsp, sealEsp } from '../../../src/ipsec/userspace/esp.js';
import { ipv4Packet, ipv4Payload, UDP, udpDatagram } from '../../../src/ipsec/userspace/packets.js';

const LARGEST_PACKET = 65_535;
const [FROM, TO] = ['192.0.2.1', '192.0.2.2'].map((address) => ({ address, port: 5100 }));

function withTrueIcv({ hash, authKey, icvLength }, covered) {
  return Buffer.concat([covered, createHmac(hash, authKey).update(covered).digest().subarray(0, icvLength)]);
}

export function start({ random, mutate }) {
  const allKeys = ALL_SUITES.map((suite) => expandKeys(suite, { ck: random.bytes(16), ik: random.bytes(16) }, 'ps-uc'));
  return {
    next() {
      const keys = random.pick(allKeys);
      const datagram = udpDatagram(random.bytes(random.between(0, 80)), FROM, TO);
      const bytes = ipv4Packet(UDP, FROM.address, TO.address, datagram);
      const valid = sealEsp(keys, 256, random.between(1, 1000), { protocol: 4, bytes });
      const isSigned = keys.mode === 'hmac' && random.chance(0.5);
      const packet = isSigned
        ? withTrueIcv(keys, mutate(valid.subarray(0, -keys.icvLength), LARGEST_PACKET))
        : mutate(valid, LARGEST_PACKET);
      const opened = openEsp(keys, packet);
      if (!opened) return false;
      assert(isSigned || packet.equals(valid), 'A changed packet passed for authentic');
      ipv4Payload(opened.bytes);
      return true;
    },
  };
}

// The wire formats, against examples from their RFCs and against garbage.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { packAmr, unpackAmr } from '../../src/media/codecs/amr-payload.js';
import { parseRtp, serialiseRtp } from '../../src/media/rtp/packet.js';
import { parseRtcp } from '../../src/media/rtp/rtcp.js';
import { Source } from '../../src/media/rtp/source.js';
import { applyKeystream, deriveKeys, SrtpContext } from '../../src/media/rtp/srtp.js';
import { hex } from '../support/fixtures.js';

const MASTER = hex('E1F97A0D3E018BE0D64FA32C06DE41390EC675AD498AFEEBB6960B3AABE6');
const rtp = (sequence) =>
  serialiseRtp({ payloadType: 0, marker: false, sequence, timestamp: 1, ssrc: 2, payload: Buffer.from('speech') });
const fromBits = (bits) => Buffer.from(bits.match(/.{1,8}/g).map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)));
const pattern = (count) => '1101'.repeat(count).slice(0, count);
const stored = (type, bits) => fromBits(`0${type.toString(2).padStart(4, '0')}100${pattern(bits)}`);

test('RTP is read past contributing sources, an extension and padding', () => {
  const packet = parseRtp(hex('b1e1000200000003000000040000000abede000111223344cafe0002'));
  assert.deepEqual(packet, { payloadType: 97, marker: true, sequence: 2, timestamp: 3, ssrc: 4, payload: hex('cafe') });
});

test('bandwidth-efficient AMR-WB with speech, SID and NO_DATA is laid out as in RFC 4867 4.3.5.2', () => {
  const frames = [stored(0, 132), stored(9, 40), stored(15, 0), stored(1, 177)];
  const payload = fromBits(['0001', '100001', '110011', '111111', '000011', ...[132, 40, 177].map(pattern)].join(''));
  assert.deepEqual(packAmr({ codec: 'AMR-WB' }, { modeRequest: 1, frames }), payload);
  assert.deepEqual(unpackAmr({ codec: 'AMR-WB' }, payload), { modeRequest: 1, frames });
  assert.equal(unpackAmr({ codec: 'AMR-WB' }, payload.subarray(0, -1)), undefined);
});

test('octet-aligned AMR is laid out as in RFC 4867 4.4.5.1, and a reserved type is refused', () => {
  const framing = { codec: 'AMR', isOctetAligned: true };
  const frames = [stored(5, 159), stored(5, 159)];
  const payload = Buffer.concat([hex('60ac2c'), fromBits(pattern(159)), fromBits(pattern(159))]);
  assert.deepEqual(packAmr(framing, { modeRequest: 6, frames }), payload);
  assert.deepEqual(unpackAmr(framing, payload), { modeRequest: 6, frames });
  assert.equal(unpackAmr(framing, hex('f074')), undefined);
});

test('SRTP matches the vectors of RFC 3711 B.2 and B.3', () => {
  const keys = { cipher: hex('2B7E151628AED2A6ABF7158809CF4F3C'), salt: hex('F0F1F2F3F4F5F6F7F8F9FAFBFCFD') };
  assert.deepEqual(
    applyKeystream(keys, 0, 0, Buffer.alloc(32)),
    hex('E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB'),
  );
  assert.deepEqual(deriveKeys(MASTER, 0), {
    cipher: hex('C61E7A93744F39EE10734AFE3FF7A087'),
    authentication: hex('CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4'),
    salt: hex('30CBBC08863D8C85D49DB34A9AE1'),
  });
});

for (const suite of ['AES_CM_128_HMAC_SHA1_80', 'AES_CM_128_HMAC_SHA1_32']) {
  test(`${suite} survives reordering across a rollover, and refuses replays and changed bytes`, () => {
    const [near, far] = [0, 1].map(() => new SrtpContext({ suite, bytes: MASTER }));
    const clear = [65_534, 65_535, 0, 1].map(rtp);
    const sealed = clear.map((packet) => near.protectRtp(packet));
    for (const at of sealed[0].keys()) {
      assert.equal(far.unprotectRtp(sealed[0].map((byte, i) => (i === at ? byte ^ 1 : byte))), undefined);
    }
    for (const index of [0, 2, 1, 3]) assert.deepEqual(far.unprotectRtp(sealed[index]), clear[index]);
    assert.equal(far.unprotectRtp(sealed[1]), undefined);
    const report = hex('80c900010000000281cb000100000002');
    const sealedReport = near.protectRtcp(report);
    assert.deepEqual(far.unprotectRtcp(sealedReport), report);
    assert.equal(far.unprotectRtcp(sealedReport), undefined);
  });
}

test("SRTP steps over the peer's key identifier", () => {
  const key = { suite: 'AES_CM_128_HMAC_SHA1_80', bytes: MASTER };
  const sealed = new SrtpContext(key).protectRtp(rtp(5));
  const marked = Buffer.concat([sealed.subarray(0, -10), hex('00000001'), sealed.subarray(-10)]);
  assert.deepEqual(new SrtpContext({ ...key, mkiLength: 4 }).unprotectRtp(marked), rtp(5));
});

test('loss is counted across a wrap, despite duplicates, reordering and renumbering', () => {
  const source = new Source(1);
  for (const sequence of [65_533, 65_535, 65_535, 2, 1, 4]) source.count(sequence);
  assert.deepEqual(source.report(), { ssrc: 1, fractionLost: 96, lost: 3, highestSequence: 65_540, jitter: 0 });
  for (const sequence of [30_000, 30_001, 30_002, 30_004]) source.count(sequence);
  assert.equal(source.lost, 4);
});

test('no datagram makes a parser throw or passes for SRTP', () => {
  const context = new SrtpContext({ suite: 'AES_CM_128_HMAC_SHA1_80', bytes: MASTER });
  const start = fc.constantFrom('', '80', '9f', 'b0', '81c80006', '9fc90001', '81c90007');
  fc.assert(
    fc.property(start, fc.uint8Array({ maxLength: 60, size: 'max' }), (head, tail) => {
      const bytes = Buffer.concat([hex(head), tail]);
      parseRtp(bytes);
      parseRtcp(bytes);
      for (const isOctetAligned of [true, false]) unpackAmr({ codec: 'AMR-WB', isOctetAligned }, bytes);
      assert.equal(context.unprotectRtp(bytes) ?? context.unprotectRtcp(bytes), undefined);
    }),
    { numRuns: 2000 },
  );
});

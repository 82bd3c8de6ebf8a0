// Seeded properties: what is written is read back.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { addressText } from '../../src/base/endpoint.js';
import { ALL_SUITES, expandKeys } from '../../src/ipsec/algorithms.js';
import { formatEntry, parseEntries } from '../../src/ipsec/sec-agree.js';
import { openEsp, sealEsp } from '../../src/ipsec/userspace/esp.js';
import { packAmr, unpackAmr } from '../../src/media/codecs/amr-payload.js';
import { LAWS } from '../../src/media/codecs/g711.js';
import { parseRtp, serialiseRtp } from '../../src/media/rtp/packet.js';
import { parseRtcp, serialiseRtcp } from '../../src/media/rtp/rtcp.js';
import { SrtpContext, SUITES } from '../../src/media/rtp/srtp.js';
import { parseWav } from '../../src/media/wav-reader.js';
import { readPresence, readSummary, writePresence } from '../../src/services/events/packages.js';
import { readRp, writeRp } from '../../src/services/sms/pdu/rp.js';
import { readIncoming, readSubmit, writeDeliver, writeSubmit } from '../../src/services/sms/pdu/tpdu.js';
import { join, split } from '../../src/services/sms/pdu/user-data.js';
import { inviteBody, readUssd, writeUssd } from '../../src/services/ussd/document.js';
import { AtPort } from '../../src/sim/modem/at-port.js';
import { parseTlvs } from '../../src/sim/uicc/tlv.js';
import { SipHeaders } from '../../src/sip/headers.js';
import { bodyOfType, multipart } from '../../src/sip/multipart.js';
import { parseParameters } from '../../src/sip/parameters.js';
import { quote } from '../../src/sip/syntax.js';
import { bindingRequest, bindingResponse, mappedEndpoint } from '../../src/transport/stun.js';
import { hex } from '../support/fixtures.js';
import { seededRandom, settle, VirtualTime } from '../support/virtual/time.js';

const SEEDED = { seed: 1, numRuns: 40 };
const holds = (name, ...property) => test(name, () => fc.assert(fc.property(...property), SEEDED));
const record = (model) => fc.record(model, { noNullPrototype: true });
const bytes = (maxLength, minLength = 0) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((list) => Buffer.from(list));
const unsigned = (bits, min = 0) => fc.integer({ min, max: 2 ** bits - 1 });
const textOf = (characters, maxLength) =>
  fc.string({ unit: fc.constantFrom(...characters), minLength: 1, maxLength, size: 'max' });
const markup = textOf('a<>&"\';#é👋]', 30);
const number = fc.stringMatching(/^\+?\d{1,20}$/);

const saParameters = record({
  spiC: unsigned(32, 1),
  spiS: unsigned(32, 1),
  portC: unsigned(16, 1),
  portS: unsigned(16, 1),
});
holds(
  'sec-agree entries, the most preferred first',
  fc.array(
    fc.tuple(
      fc.constantFrom(...ALL_SUITES),
      fc.constantFrom('trans', 'UDP-enc-tun'),
      saParameters.filter(({ spiC, spiS }) => spiC !== spiS),
      fc.nat(1000).map((thousandths) => thousandths / 1000),
    ),
  ),
  (entries) =>
    assert.deepEqual(
      parseEntries(entries.map((entry) => formatEntry(...entry))),
      entries
        .map(([suite, mode, parameters, preference]) => ({ ...suite, mode, parameters, preference }))
        .sort((a, b) => b.preference - a.preference),
    ),
);

holds(
  'ESP under any keys',
  fc.constantFrom(...ALL_SUITES),
  record({ ck: bytes(16, 16), ik: bytes(16, 16) }),
  unsigned(32),
  record({ protocol: unsigned(8), bytes: bytes(100) }),
  (suite, sessionKeys, sequence, payload) => {
    const keys = expandKeys(suite, sessionKeys, 'uc-ps');
    assert.deepEqual(openEsp(keys, sealEsp(keys, 256, sequence, payload)), payload);
  },
);

holds(
  'TLV with long tags and lengths, up to its padding',
  fc.array(record({ tag: fc.constantFrom(0x4f, 0x80, 0x5f50, 0xdf8101), value: bytes(300) }), { maxLength: 4 }),
  (objects) => {
    const lengthOf = ({ length }) =>
      length < 0x80 ? [length] : length < 256 ? [0x81, length] : [0x82, 1, length - 256];
    const parts = objects.flatMap(({ tag, value }) => [hex(tag.toString(16)), Buffer.from(lengthOf(value)), value]);
    assert.deepEqual(parseTlvs(Buffer.concat([...parts, hex('ffff')])), objects);
  },
);

holds(
  'SMS of any content, through its parts and both layers, in both directions',
  fc.oneof(textOf('a@€{\r', 400), textOf('aж👋', 200), bytes(400)),
  number,
  unsigned(8),
  fc.option(record({ destination: unsigned(16), source: unsigned(16) }), { nil: undefined }),
  (content, address, reference, ports) => {
    const carry = (tpdu, sender) => readRp(writeRp({ type: 'data', reference, smsc: address, tpdu }, sender), sender);
    const parts = split(content, reference, ports).map((data) => {
      const up = carry(writeSubmit({ reference, to: address, wantsReport: true, data }), 'ue');
      const submit = readSubmit(up.tpdu);
      const deliver = readIncoming(carry(writeDeliver(submit.to, new Date(1e12), submit.data), 'network').tpdu);
      assert.deepEqual([up.smsc, submit.reference, deliver.from], [address, reference, address]);
      assert.deepEqual([deliver.data.ports, deliver.data.concatenation], [ports, data.concatenation]);
      return deliver.data;
    });
    assert.deepEqual(join(parts), typeof content === 'string' ? { text: content } : { data: content });
  },
);

holds(
  'RTP, in clear and as SRTP',
  record({
    ...{ payloadType: unsigned(7), marker: fc.boolean(), sequence: unsigned(16) },
    ...{ timestamp: unsigned(32), ssrc: unsigned(32), payload: bytes(200) },
  }),
  record({ suite: fc.constantFrom(...Object.keys(SUITES)), bytes: bytes(30, 30) }),
  (packet, key) => {
    const sealed = new SrtpContext(key).protectRtp(serialiseRtp(packet));
    assert.deepEqual(parseRtp(new SrtpContext(key).unprotectRtp(sealed)), packet);
  },
);

holds(
  'RTCP reports',
  record({
    ...{ ssrc: unsigned(32), fractionLost: unsigned(8), lost: fc.integer({ min: -(2 ** 23), max: 2 ** 23 - 1 }) },
    ...{
      highestSequence: unsigned(32),
      jitter: unsigned(32),
      lastReport: unsigned(32),
      delaySinceReport: unsigned(32),
    },
  }),
  fc.string(),
  fc.constantFrom(undefined, { time: 1500, timestamp: 1, packets: 2, octets: 3 }),
  fc.boolean(),
  (reception, cname, sent, isLeaving) =>
    assert.deepEqual(parseRtcp(serialiseRtcp({ ssrc: 7, cname, sent, reception, isLeaving })), {
      receptions: [reception],
      ...(sent && { senderReport: { ssrc: 7, shortTime: 0x18000 } }),
    }),
);

/** Some frame types of each codec, with their bits (TS 26.101 and TS 26.201). */
const FRAME_BITS = { AMR: { 0: 95, 7: 244, 8: 39, 15: 0 }, 'AMR-WB': { 0: 132, 2: 253, 8: 477, 9: 40, 14: 0 } };
for (const [codec, types] of Object.entries(FRAME_BITS)) {
  const frame = fc.tuple(fc.constantFrom(...Object.entries(types)), bytes(60, 60)).map(([[type, bits], noise]) => {
    const speech = noise
      .subarray(0, Math.ceil(bits / 8))
      .map((byte, at) => byte & (0xff00 >> Math.min(8, bits - 8 * at)));
    return Buffer.of((Number(type) << 3) | 4, ...speech);
  });
  holds(
    `${codec} payloads in both formats`,
    record({ modeRequest: unsigned(4), frames: fc.array(frame, { minLength: 1, maxLength: 5 }) }),
    fc.boolean(),
    (payload, isOctetAligned) =>
      assert.deepEqual(unpackAmr({ codec, isOctetAligned }, packAmr({ codec, isOctetAligned }, payload)), payload),
  );
}

holds('G.711 is true to within one step', fc.integer({ min: -32768, max: 32767 }), (sample) =>
  Object.values(LAWS).every((law) => Math.abs(law.expand(law.compress(sample)) - sample) <= 16 + Math.abs(sample) / 16),
);

holds('WAV samples, after any other chunk', fc.int16Array(), bytes(9), (samples, other) => {
  const chunk = (id, body) => [Buffer.from(id), Buffer.of(body.length, 0, 0, 0), body, Buffer.alloc(body.length % 2)];
  const chunks = [
    chunk('fmt ', hex('01000100401f0000803e000002001000')),
    chunk('LIST', other),
    chunk('data', Buffer.from(samples.buffer)),
  ];
  assert.deepEqual(parseWav(Buffer.concat([Buffer.from('RIFF....WAVE'), ...chunks.flat()])), {
    sampleRate: 8000,
    samples,
  });
});

holds(
  "STUN's mapped address",
  bytes(12, 12),
  record({ address: fc.oneof(bytes(4, 4), bytes(16, 16)).map(addressText), port: unsigned(16) }),
  (id, from) => assert.deepEqual(mappedEndpoint(bindingResponse(bindingRequest(id), from)), from),
);

holds(
  'the parts of a multipart body',
  fc.array(
    fc.oneof(
      bytes(40),
      textOf('\r\n-a', 12).map((text) => Buffer.from(text)),
    ),
  ),
  (bodies) => {
    const parts = bodies.map((body, index) => ({ headers: [['Content-Type', `a/${index}`]], body }));
    const { type, body } = multipart('boundary', parts);
    const read = bodies.map((_, index) => bodyOfType({ headers: new SipHeaders([type]), body }, `a/${index}`));
    assert.deepEqual(read, bodies);
  },
);

holds('USSD and presence documents', markup, fc.boolean(), (text, isOpen) => {
  const { type, body } = inviteBody(seededRandom(1), '192.0.2.2', writeUssd({ text }));
  assert.equal(readUssd({ headers: new SipHeaders([type]), body }).text, text);
  assert.deepEqual(readPresence(Buffer.from(writePresence({ isOpen, note: text }, text, 't'))), { isOpen, note: text });
});

holds(
  'message summaries, however they are spaced',
  record({ new: unsigned(32), old: unsigned(32), newUrgent: unsigned(32), oldUrgent: unsigned(32) }),
  fc.constantFrom('', ' ', '  '),
  (voice, space) => {
    const line = ['Voice-Message', ':', voice.new, '/', voice.old, '(', voice.newUrgent, '/', voice.oldUrgent, ')'];
    assert.deepEqual(readSummary(Buffer.from(`Messages-Waiting: no\r\n${line.join(space)}\r\n`)).counts, { voice });
  },
);

test('AT lines, however they are cut', () => {
  const lines = fc.array(fc.stringMatching(/^\+X: [\d,"]{1,20}$/));
  const property = fc.asyncProperty(lines, fc.integer({ min: 1, max: 30 }), async (said, step) => {
    let listener;
    const open = async (given) => {
      listener = given;
      return { write() {} };
    };
    const reply = new AtPort(open, new VirtualTime(), assert.fail).send('AT+X').catch(assert.fail);
    for (const answer of [['+CMEE: 1'], said]) {
      await settle();
      const text = [...answer, 'OK'].map((line) => `\r\n${line}\r\n`).join('');
      for (let at = 0; at < text.length; at += step) listener.onData(text.slice(at, at + step));
    }
    assert.deepEqual((await reply).lines, said);
  });
  return fc.assert(property, SEEDED);
});

holds(
  'parameters, whatever their quoted values hold',
  fc.uniqueArray(fc.tuple(textOf('ab-+', 3), textOf('a;,=<>"\\ é', 8)), { selector: ([name]) => name, minLength: 1 }),
  fc.constantFrom(';', ','),
  fc.constantFrom('', ' \t'),
  (pairs, separator, space) => {
    const parts = pairs.map(([name, value]) => [' ', name.toUpperCase(), '=', quote(value), ' '].join(space));
    const parameters = parseParameters(
      [...parts, `${pairs[0][0]}=again`, '', 'uri=<a;b,c>'].join(separator),
      separator,
    );
    assert.deepEqual([...parameters], [...pairs, ['uri', '<a;b,c>']]);
    for (const [name, value] of pairs) assert.equal(parameters.get(name), value);
    assert.equal(parameters.has('c>'), false);
  },
);

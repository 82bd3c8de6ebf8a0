import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { addressBytes } from '../../src/base/endpoint.js';
import { ALL_SUITES, expandKeys, suiteName, suitesOf } from '../../src/ipsec/algorithms.js';
import { parseEntries } from '../../src/ipsec/sec-agree.js';
import { openEsp, sealEsp } from '../../src/ipsec/userspace/esp.js';
import { ReplayWindow } from '../../src/ipsec/userspace/replay-window.js';
import { hex } from '../support/fixtures.js';

const { input, espKeys } = JSON.parse(readFileSync(new URL('../vectors/ims-aka.json', import.meta.url), 'utf8'));
const keysOf = (alg, ealg, path = 'uc-ps') => expandKeys({ alg, ealg }, { ck: hex(input.ck), ik: hex(input.ik) }, path);

test('key expansion', () => {
  for (const alg of ['hmac-md5-96', 'hmac-sha-1-96', 'hmac-sha2-256-128'])
    assert.deepEqual(keysOf(alg, 'null').authKey, hex(espKeys[alg]));
  for (const ealg of ['aes-cbc', 'des-ede3-cbc'])
    assert.deepEqual(keysOf('hmac-md5-96', ealg).cipherKey, hex(espKeys[ealg]));
  const aead = (mode) => ({ mode, key: hex(espKeys[`aes-${mode}`].key), salt: hex(espKeys[`aes-${mode}`].salt) });
  assert.deepEqual(keysOf('null', 'aes-gcm', 'ps-uc'), aead('gcm'));
  assert.deepEqual(keysOf('aes-gmac', 'null', 'ps-uc'), aead('gmac'));
  assert.deepEqual(
    ['uc-ps', 'pc-us', 'us-pc', 'ps-uc'].map((path) => keysOf('null', 'aes-gcm-us', path).salt.toString('hex')),
    ['89273db6', '89273db7', '89273db4', '89273db5'],
  );
});

test('the offer', () => {
  const offer = (...names) => suitesOf(...names).map(suiteName);
  assert.deepEqual(offer(), ['hmac-sha-1-96 with aes-cbc', 'hmac-sha-1-96 with null']);
  assert.deepEqual(offer(['hmac-md5-96'], ['des-ede3-cbc']), ['hmac-md5-96 with des-ede3-cbc']);
  assert.deepEqual(offer(undefined, ['aes-gcm']), ['null with aes-gcm']);
  assert.deepEqual(offer(['null']), ['null with aes-gcm']);
  assert.deepEqual(offer(['aes-gmac']), ['aes-gmac with null']);
  assert.throws(() => offer(['null'], ['null']), { code: 'invalid-option', message: /pairs with nothing/ });
  assert.throws(() => offer(['sha1']), { message: /alg "sha1" is not one of hmac-sha-1-96/ });
  assert.throws(() => offer(['hmac-md5-96'], ['aes']), { message: /ealg "aes" is not one of/ });
  assert.throws(() => offer([]), { message: /lists no algorithm/ });
});

test('Security-Server: defaults, preference, and what is not for signalling', () => {
  const ports = 'spi-c=1;spi-s=4294967295;port-c=3;port-s=4';
  const entries = parseEntries([
    `ipsec-3gpp;q=0.1;alg=hmac-md5-96;${ports}`,
    `IPSEC-3GPP ; q=0.5 ; ALG=HMAC-SHA-1-96 ; ealg=aes-cbc ; ${ports}`,
    'ipsec-3gpp;q=0.5;alg=aes-gmac;spi-c=0;spi-s=0;port-c=0;port-s=0',
    `ipsec-3gpp;q=1;alg=hmac-sha-1-96;prot=ah;${ports}`,
    `ipsec-3gpp;q=1;alg=hmac-sha-1-96;mod=tun;${ports}`,
    'sdes-srtp;mediasec',
    'tls;q=1',
  ]);
  const parameters = { spiC: 1, spiS: 4294967295, portC: 3, portS: 4 };
  assert.deepEqual(entries, [
    { alg: 'hmac-sha-1-96', ealg: 'aes-cbc', mode: 'trans', preference: 0.5, parameters },
    { alg: 'aes-gmac', ealg: 'null', mode: 'trans', preference: 0.5, parameters: undefined },
    { alg: 'hmac-md5-96', ealg: 'null', mode: 'trans', preference: 0.1, parameters },
  ]);
});

for (const suite of ALL_SUITES) {
  test(`ESP with ${suiteName(suite)}: any change to a packet is caught`, () => {
    const keys = keysOf(suite.alg, suite.ealg);
    for (let length = 0; length < 18; length++) {
      const payload = { protocol: 17, bytes: Buffer.alloc(length, 'secret') };
      const packet = sealEsp(keys, 1000, 7, payload);
      assert.equal(packet.length % 4, 0);
      assert.deepEqual(openEsp(keys, packet), payload);
      if (length >= 6) assert.equal(packet.includes('secret'), suite.ealg === 'null');
      for (let at = 0; at < packet.length; at++) {
        assert.equal(openEsp(keys, Buffer.from(packet).fill(packet[at] ^ 1, at, at + 1)), undefined);
        assert.equal(openEsp(keys, packet.subarray(0, at)), undefined);
      }
    }
  });
}

test('SAs that share a GCM key and salt share no IV', () => {
  const ivOf = (spi, sequence) =>
    sealEsp(keysOf('null', 'aes-gcm'), spi, sequence, { protocol: 17, bytes: hex('00') }).toString('hex', 8, 16);
  assert.deepEqual(
    [ivOf(0x100, 1), ivOf(0x101, 1), ivOf(0x100, 2)],
    ['0000010000000001', '0000010100000001', '0000010000000002'],
  );
});

test('the replay window agrees with a plain list', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(100), { maxLength: 80 }), fc.constantFrom(0, 2 ** 32 - 101), (offsets, base) => {
      const window = new ReplayWindow();
      const seen = [0];
      for (const sequence of offsets.map((offset) => base + offset)) {
        const isFresh = !seen.includes(sequence) && sequence > Math.max(...seen) - 32;
        assert.equal(window.isFresh(sequence), isFresh);
        if (!isFresh) continue;
        window.record(sequence);
        seen.push(sequence);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('addresses as bytes', () => {
  const cases = {
    '192.0.2.1': 'c0000201',
    '::1': '1',
    '2001:db8::': '20010db8'.padEnd(32, '0'),
    '::ffff:192.0.2.1': 'ffffc0000201',
    '1:2:3:4:5:6:7:8': '10002000300040005000600070008',
  };
  for (const [address, digits] of Object.entries(cases)) {
    assert.equal(addressBytes(address).toString('hex'), address.includes(':') ? digits.padStart(32, '0') : digits);
  }
});

test('no key lies in memory that other Buffers share', () => {
  const session = { ck: Buffer.from('0123456789abcdef'), ik: Buffer.from('fedcba9876543210') };
  for (const suite of ALL_SUITES) {
    const { key, authKey, cipherKey } = expandKeys(suite, session, 'uc-ps');
    for (const bytes of key ? [key] : [authKey, cipherKey]) {
      assert.equal(bytes.buffer.byteLength, bytes.length, suiteName(suite));
    }
  }
});

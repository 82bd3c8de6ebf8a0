// Keys stay out of memory that they would share with other Buffers, which an application may hand on whole.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { systemRandom } from '../../src/base/random.js';
import { ALL_SUITES, expandKeys } from '../../src/ipsec/algorithms.js';
import { putSa } from '../../src/ipsec/xfrm/requests.js';

const pool = () => Buffer.from(Buffer.from('a').buffer);

test('expanding the keys of an SA, and writing them for the kernel, leaves none in the Buffer pool', () => {
  const end = { address: '192.0.2.1', port: 5100 };
  for (const suite of ALL_SUITES) {
    const [ck, ik, before] = [randomBytes(16), randomBytes(16), pool()];
    const keys = expandKeys(suite, { ck, ik }, 'uc-ps');
    putSa('add-sa', { direction: 'out', spi: 1000, local: end, remote: end, keys }, 60);
    for (const memory of [before, pool()]) assert(!memory.includes(ck) && !memory.includes(ik), JSON.stringify(suite));
  }
});

test('random bytes show nothing of a key, nor of what is drawn after them', () => {
  const key = systemRandom.bytes(30);
  const seen = Buffer.from(structuredClone(systemRandom.bytes(4)).buffer);
  const later = systemRandom.bytes(12);
  assert.deepEqual([seen.includes(key), seen.includes(later), key.buffer.byteLength], [false, false, 30]);
});

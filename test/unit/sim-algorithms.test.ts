import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { openSim } from '../../src/index.js';
import { createAutn } from '../../src/sim/aka.js';
import { keccakF1600 } from '../../src/sim/keccak.js';
import { deriveTopc, tuak } from '../../src/sim/tuak.js';
import { hex, IMSI, temporaryFolder } from '../support/fixtures.js';

const { sets } = JSON.parse(readFileSync(new URL('../vectors/tuak.json', import.meta.url), 'utf8'));

test("Keccak-f gives OpenSSL's SHAKE128", () => {
  const state = Buffer.alloc(200);
  state.write('abc\x1f', 'latin1');
  state[167] = 0x80;
  const first = keccakF1600(state);
  const squeezed = Buffer.concat([first, keccakF1600(first)].map((block) => block.subarray(0, 168)));
  assert.deepEqual(squeezed, createHash('shake128', { outputLength: 336 }).update('abc').digest());
});

for (const set of sets) {
  test(`TUAK: ${set.name}`, () => {
    const [k, top, rand, sqn, amf] = [set.k, set.top, set.rand, set.sqn, set.amf].map(hex);
    const topc = deriveTopc(k, top, set.keccakIterations);
    const f = tuak(k, topc, {
      macLength: set.macBits / 8,
      resLength: set.resBits / 8,
      ckLength: set.ckBits / 8,
      ikLength: set.ikBits / 8,
      iterations: set.keccakIterations,
    });
    const macs = { macA: f.f1(rand, sqn, amf), macS: f.f1Star(rand, sqn, amf) };
    const outputs = { topc, ...macs, ...f.f2345(rand), akStar: f.f5Star(rand) };
    for (const [field, bytes] of Object.entries(outputs)) assert.equal(bytes.toString('hex'), set[field], field);
  });
}

test('the software SIM runs TUAK from TOP or TOPc, and says when they are mixed up', async (t) => {
  const [{ k, top, topc, rand, res, ck, ik }] = sets;
  const autn = createAutn(tuak(hex(k), hex(topc), { resLength: 4 }), hex(rand), 32, hex('ffff'));
  const run = async (keys) => {
    const sim = await openSim({ imsi: IMSI, k, resLength: 4, ...keys }, { stateDirectory: temporaryFolder(t) });
    return sim.authenticate({ rand: hex(rand), autn, application: 'usim' });
  };
  for (const keys of [{ top }, { topc }, { top, topc }]) {
    assert.deepEqual(await run(keys), { outcome: 'success', res: hex(res), ck: hex(ck), ik: hex(ik) });
  }
  assert.match((await run({ topc: top })).diagnosis, /configured as TOPc is the network's TOP\b/);
  await assert.rejects(run({ top, topc: top }), { code: 'credentials-invalid', message: /top and topc do not belong/ });
});

import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { akaAuthorization, akaPassword } from '../../src/auth/aka-digest.js';
import { digestResponse, parseChallenge } from '../../src/auth/digest.js';
import { openSim } from '../../src/index.js';
import { createAutn, createAuts, openAuts } from '../../src/sim/aka.js';
import { identityOf } from '../../src/sim/identity.js';
import { deriveOpc, milenage } from '../../src/sim/milenage.js';
import { parseDigest } from '../../src/sip/fields.js';
import { DOMAIN, hex, IMPI, IMSI, OP, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

const vectors = (name) => JSON.parse(readFileSync(new URL(`../vectors/${name}.json`, import.meta.url), 'utf8'));
const derived = vectors('ims-aka');
const functions = milenage(hex(SUBSCRIBER.k), hex(SUBSCRIBER.opc));
const rand = hex(derived.input.rand);
const challenge = (sqn) => ({ rand, autn: createAutn(functions, rand, sqn, Buffer.alloc(2)), application: 'usim' });

for (const { name, ...set } of vectors('milenage').sets) {
  test(`Milenage: ${name}`, () => {
    const [k, op, rand, sqn, amf] = [set.k, set.op, set.rand, set.sqn, set.amf].map(hex);
    const opc = deriveOpc(k, op);
    const f = milenage(k, opc);
    const outputs = {
      opc,
      macA: f.f1(rand, sqn, amf),
      macS: f.f1Star(rand, sqn, amf),
      ...f.f2345(rand),
      akStar: f.f5Star(rand),
    };
    for (const [field, bytes] of Object.entries(outputs)) assert.equal(bytes.toString('hex'), set[field], field);
  });
}

for (const example of vectors('digest').examples) {
  test(`digest: ${example.name}`, () => {
    const hash = { MD5: 'md5', 'SHA-256': 'sha256', 'SHA-512-256': 'sha512-256' }[example.algorithm];
    assert.equal(digestResponse({ ...example, hash, password: Buffer.from(example.password) }), example.response);
  });
}

test('AUTN, AUTS and AKAv1 responses from test set 1', () => {
  const sqn = Number.parseInt(derived.input.sqn, 16);
  assert.equal(createAutn(functions, rand, sqn, hex(derived.input.amf)).toString('hex'), derived.autn);
  assert.equal(createAuts(functions, rand, sqn).toString('hex'), derived.auts.hex);
  for (const { passwordHex, response } of derived.digests.filter(({ algorithm }) => algorithm === 'AKAv1-MD5')) {
    assert.equal(digestResponse({ ...derived.digestCommon, hash: 'md5', password: hex(passwordHex) }), response);
  }
});

test('AKAv2 passwords and responses from test set 1', () => {
  const [res, ck, ik] = ['res', 'ck', 'ik'].map((name) => hex(derived.input[name]));
  const { username: impi, uri: requestUri, realm, nonce, qop, cnonce } = derived.digestCommon;
  const vectors = derived.digests.filter(({ algorithm }) => algorithm.startsWith('AKAv2'));
  assert.equal(vectors.length, 2);
  for (const { algorithm, passwordHex, response } of vectors) {
    assert.deepEqual(akaPassword(algorithm, { res, ck, ik }), hex(passwordHex));
    const challenge = { realm, nonce, qop, algorithm, chosen: algorithm };
    const header = akaAuthorization(
      { impi, requestUri },
      challenge,
      { outcome: 'success', res, ck, ik },
      { cnonce, use: 1 },
    );
    assert.equal(parseDigest(header).get('response'), response);
  }
});

test('the Authorization header, with a RES that holds zero bytes', () => {
  const nonce = 'AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=';
  const success = { outcome: 'success', res: hex('a100c3ff00801b00') };
  const answer = (extra, result, use = 1) => {
    const parsed = parseChallenge(`Digest realm="${DOMAIN}", nonce="${nonce}", algorithm=AKAv1-MD5${extra}`);
    return Object.fromEntries(
      parseDigest(
        akaAuthorization({ impi: IMPI, requestUri: `sip:${DOMAIN}` }, { ...parsed, chosen: 'AKAv1-MD5' }, result, {
          cnonce: 'c0ffee01',
          use,
        }),
      ),
    );
  };
  const common = { username: IMPI, realm: DOMAIN, uri: `sip:${DOMAIN}`, nonce, algorithm: 'AKAv1-MD5' };
  const withQop = { ...common, qop: 'auth', nc: '00000001', cnonce: 'c0ffee01' };
  for (const qop of ['auth', 'auth,auth-int', 'auth-int, auth']) {
    assert.deepEqual(answer(`, qop="${qop}"`, success), { ...withQop, response: 'f48f2d1767528f6c03017c267935ea43' });
  }
  assert.equal(answer(', qop="auth"', success, 10).nc, '0000000a');
  assert.deepEqual(answer('', success), { ...common, response: '65c63548728aa380769cc87c36becc9a' });
  assert.deepEqual(answer(', qop="auth"', { outcome: 'sync-failure', auts: hex('0102030405060708090a0b0c0d0e') }), {
    ...withQop,
    auts: 'AQIDBAUGBwgJCgsMDQ4=',
    response: 'f73598fd4ad87ec37b44c34e5bc6c47b',
  });
  assert.deepEqual(answer(', qop="auth", opaque="o"', { outcome: 'mac-failure' }), {
    ...common,
    response: '',
    opaque: 'o',
  });
});

test('the software SIM answers with OP or with OPc, and says when they are mixed up', async (t) => {
  const run = async (keys) =>
    (await openSim({ imsi: IMSI, k: SUBSCRIBER.k, ...keys }, { stateDirectory: temporaryFolder(t) })).authenticate(
      challenge(32),
    );
  const { res, ck, ik } = derived.input;
  for (const keys of [{ op: OP }, { opc: SUBSCRIBER.opc }]) {
    assert.deepEqual(await run(keys), { outcome: 'success', res: hex(res), ck: hex(ck), ik: hex(ik) });
  }
  assert.match((await run({ opc: OP })).diagnosis, /configured as OPc is the network's OP\b/);
  assert.match((await run({ op: SUBSCRIBER.opc })).diagnosis, /configured as OP is the network's OPc/);
  assert.deepEqual(await run({ opc: '00'.repeat(16) }), { outcome: 'mac-failure', diagnosis: undefined });
});

test('the SQN array takes each number once, in any order, and outlives the process', async (t) => {
  const stateDirectory = temporaryFolder(t);
  const outcomeOf = async (seq, index) => {
    const result = await (await openSim(SUBSCRIBER, { stateDirectory })).authenticate(challenge(seq * 32 + index));
    return result.auts ? openAuts(functions, rand, result.auts) : result.outcome;
  };
  assert.equal(await outcomeOf(10, 3), 'success');
  assert.equal(await outcomeOf(9, 2), 'success');
  for (const [seq, index] of [
    [10, 3],
    [9, 3],
    [9, 2],
    [0, 0],
    [11 + 2 ** 28, 4],
  ])
    assert.equal(await outcomeOf(seq, index), 10 * 32 + 3);
  assert.equal(await outcomeOf(10 + 2 ** 28, 4), 'success');
  assert.deepEqual(
    (await Promise.all([outcomeOf(11, 5), outcomeOf(11, 5)])).filter((outcome) => outcome === 'success').length,
    1,
  );
  assert.deepEqual(readdirSync(join(stateDirectory, 'sqn')), [`${IMSI}.json`]);
  assert.equal(statSync(join(stateDirectory, 'sqn', `${IMSI}.json`)).mode & 0o777, 0o600);
});

test('SQN state: format 1 opens; a damaged, newer or unwritable one yields no RES and is kept', async (t) => {
  const stateDirectory = temporaryFolder(t);
  const path = join(stateDirectory, 'sqn', `${IMSI}.json`);
  const sim = await openSim(SUBSCRIBER, { stateDirectory });
  mkdirSync(join(stateDirectory, 'sqn'));
  writeFileSync(path, `{"version":1,"seq":[7${',0'.repeat(31)}]}\n`);
  assert.equal((await sim.authenticate(challenge(7 * 32))).outcome, 'sync-failure');
  assert.equal((await sim.authenticate(challenge(8 * 32))).outcome, 'success');
  assert.equal(readFileSync(path, 'utf8'), `{"version":1,"seq":[8${',0'.repeat(31)}]}\n`);
  for (const [text, message] of [
    ['{"version":1,"se', /damaged/],
    ['null', /damaged/],
    ['{"version":1,"seq":[1]}', /damaged/],
    ['{"version":2}', /newer/],
  ]) {
    writeFileSync(path, text);
    await assert.rejects(sim.authenticate(challenge(9 * 32)), { code: 'state-file', message });
    assert.equal(readFileSync(path, 'utf8'), text);
  }
  await assert.rejects((await openSim(SUBSCRIBER, { stateDirectory: path })).authenticate(challenge(32)), {
    code: 'state-file',
  });
});

test('logging a SIM shows no key', async () => {
  assert.doesNotMatch(inspect(await openSim(SUBSCRIBER), { depth: 9, showHidden: true }), /46 ?5b ?5c|cd ?63 ?cb/i);
});

test('identities come from the IMSI, with the MNC length from the SIM, else from the MCC', () => {
  const cases = [
    [{ imsi: '234150999999999', mncLength: 2 }, 'mnc015.mcc234', []],
    [{ imsi: IMSI, mncLength: 3 }, 'mnc010.mcc001', []],
    [{ imsi: IMSI }, 'mnc001.mcc001', ['mnc-length-assumed']],
    [{ imsi: '310260123456789' }, 'mnc260.mcc310', ['mnc-length-assumed']],
    [{ imsi: IMSI, mncLength: 2, isim: { impi: 'a@b', impus: [''], domain: 'b' } }, 'mnc001.mcc001', ['isim-blank']],
  ];
  for (const [profile, network, expectedNotices] of cases) {
    const notices = [];
    const { impi, impus, domain, application } = identityOf(profile, ({ code }) => notices.push(code));
    const expected = `${profile.imsi}@ims.${network}.3gppnetwork.org`;
    assert.deepEqual(
      [impi, impus, domain, application, notices],
      [expected, [`sip:${expected}`], expected.split('@')[1], 'usim', expectedNotices],
    );
  }
  for (const imsi of ['405854123456789', '999701234567890', '123456789012345']) {
    assert.throws(() => identityOf({ imsi }), { code: 'mnc-length-unknown', hint: /--mnc-length/ });
  }
});

test("an ISIM's identities win, and must be fit for a header", () => {
  const isim = { impi: 'me@x.org', impus: ['', 'tel:+1555', 'sip:me@x.org'], domain: 'x.org' };
  const { impi, impus, application } = identityOf({ imsi: IMSI, isim });
  assert.deepEqual([impi, impus, application], ['me@x.org', ['sip:me@x.org', 'tel:+1555'], 'isim']);
  for (const bad of [{ impi: 'a\r\nX: y' }, { domain: 'x>;y' }, { impus: ['sip:a@x>\r\nX: y'] }]) {
    assert.throws(() => identityOf({ isim: { ...isim, ...bad } }), { code: 'identity-invalid' });
  }
  assert.throws(() => identityOf({}), { code: 'identity-invalid' });
});

// Limits on files, and inputs that are made to crash a parser or to make it backtrack.
import assert from 'node:assert/strict';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MEBIBYTE, readAtMost } from '../../../src/base/limited-file.js';
import { decodeText } from '../../../src/base/text.js';
import { loadProfile } from '../../../src/client/profile.js';
import { readWav } from '../../../src/media/wav-reader.js';
import { grantOf } from '../../../src/registration/replies.js';
import { readAllCredentials } from '../../../src/sim/files/credentials-file.js';
import { runAka } from '../../../src/sim/uicc/authenticate.js';
import { decodeIccid } from '../../../src/sim/uicc/files.js';
import { Dialog } from '../../../src/sip/dialog.js';
import { parseMessage } from '../../../src/sip/parser.js';
import { parseXmlBody } from '../../../src/sip/xml.js';
import { bareEndpoint } from '../../support/bare-endpoint.js';
import { SUBSCRIBER, temporaryFolder } from '../../support/fixtures.js';
import { sipText } from '../../support/sip-text.js';

const { imsi, k, opc } = SUBSCRIBER;
const LONG = 200_000;
const parse = (...details) => parseMessage(Buffer.from(sipText(...details)));

function fileWith(t, text) {
  const path = join(temporaryFolder(t), 'file');
  writeFileSync(path, text);
  return path;
}

test('a file that is too large is refused by name', async (t) => {
  const path = fileWith(t, 'abc');
  assert.deepEqual([String(await readAtMost(path, 3)), await readAtMost(path, 2)], ['abc', undefined]);
  for (const [read, mebibytes, code] of [
    [loadProfile, 1, 'invalid-option'],
    [readAllCredentials, 64, 'credentials-invalid'],
    [(wav) => readWav(wav, 8000), 1024, 'audio-invalid'],
  ]) {
    truncateSync(path, mebibytes * MEBIBYTE + 1);
    await assert.rejects(read(path), { code, message: new RegExp(`^${path}.* larger than ${mebibytes} MiB`) });
  }
});

test('a file that has no size and no end is refused too', async () => {
  await assert.rejects(loadProfile('/dev/zero'), /larger than 1 MiB/);
});

test('a credentials file nests 64 deep with 1,000 aliases, and a table has 1,024 columns and a million lines', async (t) => {
  const read = (text) => readAllCredentials(fileWith(t, text));
  const nested = (depth) => '{"a":'.repeat(depth - 1) + JSON.stringify(SUBSCRIBER) + '}'.repeat(depth - 1);
  const wide = (columns) => `imsi,k,opc${',x'.repeat(columns - 3)}\n${imsi},${k},${opc}\n`;
  for (const text of [nested(64), wide(1024)]) assert.equal((await read(text)).length, 1);
  for (const depth of [65, 8000]) await assert.rejects(read(nested(depth)), /nests more than 64/);
  await assert.rejects(read(`k: ${'['.repeat(64)}${']'.repeat(64)}`), /nests more than 64/);
  await assert.rejects(read(`k: &k a\nlist: [${'*k,'.repeat(1001)}]`), /more than 1000 aliases/);
  await assert.rejects(read(wide(1025)), /more than 1024 columns/);
  await assert.rejects(read('a\n'.repeat(1_000_001)), /more than 1000000 lines/);
});

test('YAML of any depth and style is refused by name, in credentials and in settings', async (t) => {
  for (const text of [
    `k: ${'a: '.repeat(30_000)}b\nimsi: 1\n`,
    `k:\n ${'- '.repeat(30_000)}b\nimsi: 1\n`,
    `k:\n ${'? '.repeat(30_000)}b\nimsi: 1\n`,
    `k: ${'['.repeat(30_000)}\nimsi: 1\n`,
    `{"k":${'{a:'.repeat(30_000)}\n`,
  ]) {
    for (const read of [readAllCredentials, loadProfile]) {
      await assert.rejects(read(fileWith(t, text)), { name: 'ImsError', message: /nests more than 64/ });
    }
  }
  const deepest = `${'{a: '.repeat(63)}{imsi: '${imsi}', k: ${k}, opc: ${opc}}${'}'.repeat(63)}`;
  assert.equal((await readAllCredentials(fileWith(t, deepest))).length, 1);
});

test('a file of a million short lines is refused if it is no table, and read if it is', async (t) => {
  for (const line of ['f\n', '"\n']) {
    await assert.rejects(readAllCredentials(fileWith(t, `Card,1\n${line.repeat(999_000)}`)), /no subscriber/);
  }
  const table = `imsi,k,opc\n${imsi},${k},${opc}\n${'f\n'.repeat(999_000)}`;
  assert.equal((await readAllCredentials(fileWith(t, table))).length, 1);
});

test('long runs in a credentials file are read', async (t) => {
  const row = `${imsi},${k},${opc}`;
  for (const text of [
    `imsi,k,opc\n${row}\n${'\n'.repeat(LONG / 4)}`,
    `imsi,k,opc,note\n${row},a${' '.repeat(LONG / 4)}b\n`,
    `imsi = ${imsi}\nk = ${k}\n${`opc = ${opc}\n`.repeat(LONG / 40)}`,
  ]) {
    assert.equal((await readAllCredentials(fileWith(t, text)))[0].profile.imsi, imsi);
  }
  for (const text of [`{"${'\\"'.repeat(LONG / 10)}`, `{${'/*a'.repeat(LONG / 10)}`]) {
    await assert.rejects(readAllCredentials(fileWith(t, text)), /it is not JSON/);
  }
  await assert.rejects(readAllCredentials(fileWith(t, `k: ${'&: '.repeat(1000)}`)), /it is not YAML/);
  assert.equal(decodeText(Buffer.from(`a${'\r'.repeat(LONG)}b\r\r\n`)), `a${'\n'.repeat(LONG)}b\n`);
});

test('long runs in SIP and XML are read', () => {
  const From = `"${';tag='.repeat(LONG / 5)}" <sip:a@b>;tag=far`;
  const bye = Dialog.answering(parse('INVITE', { From }), 'near').request('BYE');
  assert.equal(new Map(bye.headers).get('To'), From);
  const returns = '\r'.repeat(LONG);
  assert.equal(parseXmlBody(Buffer.from(`<a>${returns}</a>`), 'a').text, '\n'.repeat(LONG));
});

test('a 200 may list more contacts than a function can take as arguments', () => {
  const response = parse(200, { Contact: `${'a,'.repeat(130_000)}<sip:b>;expires=40` });
  assert.equal(grantOf(response, { identity: 'sip:a@b', contactUri: 'sip:c', at: 0 }).expires, 40);
});

test('a Via whose transport opens a quotation is refused, since no response could carry it', async () => {
  const rig = await bareEndpoint();
  for (const Via of ['SIP/2.0/U"DP host', 'SIP/2.0/U<DP host'])
    assert.equal(rig.receive(sipText('OPTIONS', { Via })), '');
  assert.match(rig.errors.join(), /top Via.*top Via/);
});

test("long runs in a card's answers are read", async () => {
  assert.equal(decodeIccid(Buffer.concat([Buffer.alloc(0x7fff, 0xff), Buffer.of(0xf1)])).length, 0xffff);
  const channel = { send: async () => ({ status: 0x9000, data: Buffer.alloc(0x10000) }) };
  await assert.rejects(runAka(channel, { rand: Buffer.alloc(16), autn: Buffer.alloc(16) }), /is malformed/);
});

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Inapplicable, resynchronise } from '../../platforms/cli/check/cases.js';
import { Replayer } from '../../platforms/cli/check/replaying-sim.js';
import { explainSilence } from '../../platforms/cli/doctor/silence.js';
import { atRate } from '../../platforms/cli/load/pace.js';
import { PortQuarantine } from '../../platforms/cli/load/port-quarantine.js';
import { Recorder } from '../../platforms/cli/recording/recorder.js';
import { reportPage } from '../../platforms/cli/report/page.js';
import { readSubscribers } from '../../platforms/cli/subscribers.js';
import { Timeline } from '../../src/trace/timeline.js';
import { redactBody } from '../../src/trace/trace.js';
import { SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

function message(startLine, branch, { method = 'OPTIONS', headers = [], body = '' } = {}) {
  const isResponse = startLine.startsWith('SIP/');
  const usual = ['From: <sip:a@b>;tag=1', 'To: <sip:a@b>', 'Call-ID: c', `CSeq: 1 ${method}`];
  return {
    ...{ transport: 'udp', protected: false, local: '192.0.2.2:5060', remote: '192.0.2.1:5060' },
    direction: isResponse ? 'received' : 'sent',
    summary: isResponse ? startLine.slice(8) : method,
    head: [startLine, `Via: SIP/2.0/UDP 192.0.2.2;branch=${branch}`, ...usual, ...headers].join('\r\n'),
    body: Buffer.from(body),
  };
}
const OPTIONS = 'OPTIONS sip:b SIP/2.0';
const pageOf = (timeline) => reportPage({ command: 'ims-ue test', version: '0', timeline, duration: 1000 });

test('SRTP keys leave an SDP body, whose length and other bytes stay', () => {
  const [first, second] = ['ab+/'.repeat(10), 'Zz09'.repeat(10)];
  const sdp = `s=caf\xe9\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${first}|2^20|1:4;inline:${second}\r\na=x:inline:kept\r\n`;
  const filler = 'REDACTED'.repeat(5);
  assert.equal(
    redactBody(Buffer.from(sdp, 'latin1')).toString('latin1'),
    sdp.replace(first, filler).replace(second, filler),
  );
});

test('a transaction is timed from its first sending to its first final answer', () => {
  const timeline = new Timeline(1000);
  for (const [time, startLine, branch] of [
    [1010, OPTIONS, 'a'],
    [1020, OPTIONS, 'b'],
    [1510, OPTIONS, 'a'],
    [1520, 'SIP/2.0 100 Trying', 'a'],
    [1610, 'SIP/2.0 200 OK', 'a'],
    [1700, 'SIP/2.0 200 OK', 'a'],
  ]) {
    timeline.addMessage(message(startLine, branch), time);
  }
  assert.deepEqual(
    timeline.transactions.kept.map(({ at, repeats, final }) => [at, repeats, final?.after]),
    [
      [10, 1, 600],
      [20, 0, undefined],
    ],
  );
  assert.match(pageOf(timeline), /6, 2 of them repeats.*600 ms.*none/s);
});

test('the report of a long run keeps both its ends, and says how much lies between', () => {
  const timeline = new Timeline(0);
  for (let count = 0; count < 5000; count++) timeline.addMessage(message(OPTIONS, `n${count}n`), count);
  const page = pageOf(timeline);
  assert.deepEqual(
    ['n0n', 'n2500n', 'n4999n'].map((branch) => page.includes(branch)),
    [true, false, true],
  );
  assert.match(page, /4000 more are left out/);
});

test("an SA set's lifetime counts as renewed only when its end is put off", () => {
  const side = { portC: 1, portS: 2, spiC: 3, spiS: 4 };
  const timeline = new Timeline(0);
  const change = (seconds, state, lifetime) =>
    timeline.addSecurityChange({ state, lifetime, ue: side, pcscf: side }, seconds * 1000);
  change(0, 'temporary', 240);
  assert.match(pageOf(timeline), /240 s<small>never established/);
  change(1, 'established', 630);
  change(301, 'established', 630);
  change(400.5, 'established', 531);
  change(401, 'removed', 0);
  assert.match(pageOf(timeline), /630 s<small>renewed once.*401\.0 s/);
});

test('markup from the network is text in every part of the report', () => {
  const markup = `"'><u>\x1b`;
  const timeline = new Timeline(0);
  const headers = (type) => [`Content-Type: ${type}`, `Warning: ${markup}`];
  for (const type of ['text/html', 'application/vnd.3gpp.sms']) {
    timeline.addMessage(
      message('MESSAGE sip:b SIP/2.0', 'a', { method: 'MESSAGE', headers: headers(type), body: markup }),
      1,
    );
  }
  timeline.addMessage(message(`SIP/2.0 403 ${markup}`, 'a', { method: 'MESSAGE', headers: headers('a/b') }), 2);
  timeline.addNote(markup, 3);
  const page = reportPage({
    ...{ command: 'ims-ue test', version: '0', timeline, duration: 5 },
    error: { code: 'forbidden', message: markup, hint: markup },
    conclusion: {
      facts: [['Fact', markup]],
      results: [{ name: markup, status: 'failed', detail: markup, fix: markup }],
    },
  });
  assert(!page.includes('<u>') && !page.includes('\x1b'));
  assert(page.split('&#60;u&#62;').length > 12);
});

test('an output replaces only a file of its own kind', async (t) => {
  const folder = temporaryFolder(t);
  const [sim, link, out] = ['sim.json', 'link', 'out'].map((name) => join(folder, name));
  writeFileSync(sim, JSON.stringify(SUBSCRIBER));
  symlinkSync(sim, link);
  const record = (flags) => new Recorder(flags).during(async () => {});
  for (const flag of ['pcap', 'report', 'espKeys']) {
    for (const path of [sim, link]) await assert.rejects(record({ [flag]: path }), /would overwrite/);
    for (const _ of ['new', 'again']) await record({ [flag]: join(folder, flag) });
  }
  assert.deepEqual(JSON.parse(readFileSync(sim, 'utf8')), SUBSCRIBER);
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  await assert.rejects(record({ pcap: join(folder, 'pipe') }), /Nothing reads/);
  await assert.rejects(record({ pcap: out, report: out }), /--report and --pcap name the same file/);
  await assert.rejects(record({ pcap: join(folder, 'none/x') }), { code: 'output-file', message: /none.x \(ENOENT\)/ });
});

test('a file of subscribers gives each once, and no damaged row passes', async (t) => {
  const path = join(temporaryFolder(t), 'cards.csv');
  const { k, opc } = SUBSCRIBER;
  const read = (rows, flags = {}) => {
    writeFileSync(path, `\ufeffBatch 7\r\nIMSI;Ki;OPc;IMPI;IMPU;Domain\r\n${rows.join('\r\n')}\r\n\r\n`, 'utf16le');
    return readSubscribers(path, flags);
  };
  const row = (imsi, key = k) => `${imsi};${key};${opc}`;
  const [one, two] = ['001010000000001', '001010000000002'];
  const imsis = (await read([row(one), row(two), row(one)])).map(({ profile }) => profile.imsi);
  assert.deepEqual(imsis, [one, two]);
  const isim = ';a@b;sip:a@b;b';
  for (const [rows, problem] of [
    [[row(one), row(two, k.slice(2))], /line 4: Ki has 30 hex digits/],
    [[row(one), row('1010000000002')], /line 4: IMSI has only 13 digits/],
    [[row(one), row('')], /line 4: IMSI is missing/],
    [[row(one), row(one, opc)], /line 4: IMSI \d+ is in line 3 too/],
    [[row(one) + isim, row(two) + isim], /IMSI 001010000000002: its IMPI is that of IMSI 001010000000001/],
    [[], /no subscriber/],
  ]) {
    await assert.rejects(read(rows), (error) => problem.test(error.message) && !error.message.includes(k.slice(2)));
  }
});

test('the pace does not wait for what was started before', async () => {
  let resolve;
  const promise = new Promise((done) => {
    resolve = done;
  });
  await atRate([1, 2, 3], 1000, async (item) => (item === 3 ? resolve() : promise));
});

test('a port that one client has closed is kept from the others, but not from itself', async () => {
  const open = async () => ({ openPort: async (port) => ({ local: { port }, close() {} }) });
  const quarantine = new PortQuarantine();
  const [first, second] = [await quarantine.guard(open)({}), await quarantine.guard(open)({})];
  (await first.openPort(10000)).close();
  await assert.rejects(second.openPort(10000), { code: 'EADDRINUSE' });
  await Promise.all([first.openPort(10000), second.openPort(10001)]);
});

test('resynchronise does not pass with a card that accepts a replay', async () => {
  const replayer = new Replayer();
  const card = replayer.wrap({ authenticate: async () => ({ outcome: 'success' }) });
  const client = { registration: { mechanism: 'aka-ipsec' }, deregister() {}, register: () => card.authenticate({}) };
  await assert.rejects(resynchronise({ client, replayer })(), Inapplicable);
});

test('only counters that rose during the silence count, and their lack is not taken for no answer', () => {
  const explain = (before, after) => explainSilence({ counters: before }, { counters: after }).code;
  const old = { XfrmInStateProtoError: 9, XfrmInTmplMismatch: 0 };
  assert.equal(explain(old, old), 'no-answer');
  assert.equal(explain(old, { ...old, XfrmInTmplMismatch: 1 }), 'unprotected-answer');
  assert.equal(explain(undefined, undefined), 'no-counters');
});

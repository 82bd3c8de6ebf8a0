// --pcap, --report and --esp-keys, judged by tshark and Chromium.
import assert from 'node:assert/strict';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SUBSCRIBER } from '../support/fixtures.js';
import { capture, createHosts, demo, IPV4, IPV6, until } from '../support/hosts.js';
import { cli, eventsNamed, labCommand, tshark } from '../support/rig.js';

const MARKUP = '</span></summary><img src=x onerror="document.title=1"><script>alert(1)</script> &amp;';
const FLAWED = '_ws.malformed || _ws.expert.severity == error || !sip';

test('recording', async (t) => {
  const hosts = await createHosts(t);
  const path = (name) => join(hosts.folder, name);
  const mechanisms = ['--mechanism', 'aka-ipsec,aka-tls', '--ealg', 'aes-cbc,aes-gcm,des-ede3-cbc'];
  const lab = await labCommand(
    hosts,
    hosts.simFile,
    '--address',
    IPV6.pcscf,
    ...mechanisms,
    '--pcap',
    path('lab.pcapng'),
  );
  const usual = ['--sim', hosts.simFile, '--pcscf', IPV4.pcscf];

  const files = ['--pcap', path('sms.pcapng'), '--report', path('sms.html'), '--esp-keys', path('keys')];
  const text = ['+15550000042', MARKUP, '--smsc', lab.smsc, '--status-report'];
  const started = Date.now();
  const sms = await cli(hosts, 'sms', 'send', ...text, ...usual, ...files, '--trace', '--json').done;
  assert.equal(sms.status, 0, sms.stderr);

  await t.test('tshark finds every message of the trace in the pcapng, as SIP, and none malformed', () => {
    const ends = ['ip.src', 'exported_pdu.src_port', 'ip.dst', 'exported_pdu.dst_port'];
    const fields = [...ends, 'sip.Method', 'sip.Status-Code', 'gsm_sms.sms_text', 'frame.time_epoch'];
    const packets = tshark(path('sms.pcapng'), `!(${FLAWED})`, fields);
    assert.deepEqual(
      packets.map((packet) => [...ends.map((name) => packet[name]), packet['sip.Method'] || packet['sip.Status-Code']]),
      eventsNamed(sms, 'sip').map(({ direction, local, remote, summary }) => [
        ...(direction === 'sent' ? [local, remote] : [remote, local]).flatMap((end) => end.split(':')),
        summary.split(' ')[0],
      ]),
    );
    assert.equal(packets.filter((packet) => packet['gsm_sms.sms_text'] === MARKUP).length, 2);
    const time = packets[0]['frame.time_epoch'] * 1000;
    assert(time > started && time < Date.now());
  });

  await t.test('in Chromium, an SMS that holds HTML stays text, and the page refers to nothing', async () => {
    const flags = ['--headless', '--no-sandbox', '--disable-gpu', `--user-data-dir=${path('browser')}`, '--dump-dom'];
    const { stdout: page } = await hosts.start('chromium', [...flags, `file://${path('sms.html')}`]).done;
    const asText = MARKUP.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
    for (const party of ['to', 'from']) assert(page.includes(`SMS ${party} +15550000042: ${asText}</span>`));
    assert.doesNotMatch(page, /<(script|img|link|iframe|a)\b|url\(|@import/);
    assert.match(page, /Security associations.*3630 s.*Messages.*Timings/s);
    assert.equal(page.match(/<details>/g).length, eventsNamed(sms, 'sip').length);
  });

  await t.test('keys are in the file of --esp-keys, which only its owner reads, and nowhere else', () => {
    const keys = readFileSync(path('keys'), 'utf8').match(/(?<=0x)[\da-f]{32}/g);
    assert.equal(keys.length, 8);
    assert.equal(statSync(path('keys')).mode & 0o777, 0o600);
    const outputs = [sms.stdout, sms.stderr, ...['sms.pcapng', 'sms.html'].map((name) => readFileSync(path(name)))];
    for (const output of outputs.map((one) => Buffer.from(one))) {
      for (const key of [...keys, SUBSCRIBER.k, SUBSCRIBER.opc]) {
        assert(!output.includes(key) && !output.includes(Buffer.from(key, 'hex')));
      }
      assert.doesNotMatch(output.toString(), /response=\S{1,5}[\da-f]{32}/);
    }
  });

  await t.test('with those keys tshark decrypts a capture of the link', async () => {
    const wire = await capture(hosts);
    const tables = [];
    for (const ealg of ['aes-cbc', 'aes-gcm', 'des-ede3-cbc']) {
      const flags = ['--pcscf', IPV4.pcscf, '--once', '--ealg', ealg, '--esp-keys', path('keys')];
      assert.equal((await hosts.register(...flags).done).status, 0);
      tables.push(readFileSync(path('keys')));
    }
    writeFileSync(path('esp_sa'), Buffer.concat(tables));
    const options = ['esp.enable_encryption_decode:TRUE', 'esp.enable_authentication_check:TRUE'];
    const packets = tshark(await wire.stop(), 'esp && !icmp', ['esp.icv_good', 'sip.Method'], options);
    assert(packets.every((packet) => ['1', 'True'].includes(packet['esp.icv_good'])));
    assert(packets.filter((packet) => packet['sip.Method'] === 'REGISTER').length >= 6);
  });

  await t.test('what went in a secure WebSocket over IPv6 opens as SIP, and a kill loses none of it', async () => {
    writeFileSync(path('ca.pem'), lab.certificate);
    const client = hosts.register('--pcscf', lab.wss[1], '--ca', path('ca.pem'), '--pcap', path('wss.pcapng'));
    await until(() => eventsNamed(client, 'registered').length > 0);
    client.child.kill('SIGKILL');
    await client.done;
    const packets = tshark(path('wss.pcapng'), `!(${FLAWED})`, ['ipv6.src', 'sip.CSeq', 'frame.comment']);
    assert.deepEqual(Object.values(packets[3]), [IPV6.pcscf, '2 REGISTER', 'WSS']);
  });

  await t.test('a failure is at the top of the report', async () => {
    await hosts.register('--pcscf', IPV4.pcscf, '--alg', 'hmac-md5-96', '--report', path('sms.html')).done;
    assert.match(readFileSync(path('sms.html'), 'utf8'), /Failed.*no-common-algorithm.*Next: Offer.*REGISTER/s);
  });

  await t.test('a full disk fails the command, but only after it has de-registered', async () => {
    const client = await hosts.register('--pcscf', IPV4.pcscf, '--once', '--pcap', '/dev/full').done;
    assert.equal(eventsNamed(client, 'deregistered')[0].confirmed, true);
    assert.deepEqual([client.status, client.events().at(-1).code], [1, 'output-file']);
  });

  await t.test('the lab and the demo record too', async () => {
    assert.equal(await demo([], '--pcap', path('demo.pcapng')).then(({ status }) => status), 0);
    for (const name of ['lab.pcapng', 'demo.pcapng']) {
      const packets = tshark(path(name), 'frame', ['ip.src', 'sip.Method', '_ws.malformed']);
      assert.deepEqual(Object.values(packets[0]), [IPV4.ue, 'REGISTER', '']);
      assert(packets.every((packet) => !packet['_ws.malformed']));
    }
  });
});

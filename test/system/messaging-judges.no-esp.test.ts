// tshark reads the SMS that we send, and we read those that gammu encodes.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Sms } from 'ims-ue/sms';
import { hex, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { capture, createHosts, IPV4, newClient, run, startLab, until } from '../support/hosts.js';
import { AS_SIP } from '../support/wireshark.js';

const SMSC = '+15555550100';
const NUMBER = '+15550000042';
const ALPHABET = `@£$¥èéùìòÇØøÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !"#¤%&'()*+,-./0189:;<=>?¡ABYZÄÖÑÜ§¿abyzäöñüà^{}[~]|€`;
const numbered = (count, word) => Array.from({ length: count }, (_, index) => `${word}${index}`).join(' ');

const NAMES = {
  type: 'gsm_a.rp.msg_type',
  cause: 'gsm_a.rp.cause',
  centre: 'gsm_a.dtap.cld_party_bcd_num',
  to: 'gsm_sms.tp-da',
  numberType: 'gsm_sms.dis_field_addr.num_type',
  reference: 'gsm_sms.tp-mr',
  wantsReport: 'gsm_sms.tp-srr',
  text: 'gsm_sms.sms_text',
  data: 'gsm_sms.sms_body',
  part: 'gsm_sms.udh.mm.msg_part',
  parts: 'gsm_sms.udh.mm.msg_parts',
  port: 'gsm_sms.destination_port',
  failure: 'gsm_sms.tp-fcs',
};
const FIELDS = Object.values(NAMES);

/** With GIBA, so that the messages cross the link in clear. */
async function start(t, options) {
  const hosts = await createHosts(t);
  const identities = ['sip:12345@example.org', `tel:${NUMBER}`];
  const lab = await startLab(hosts, { mechanisms: 'giba', subscribers: [{ ...SUBSCRIBER, identities }] });
  const { client, events } = await newClient(hosts, { mechanisms: 'giba' });
  const received = [];
  const sms = new Sms(client, { smsc: SMSC, ...options }).on('message', (message) => received.push(message));
  await client.register();
  return { hosts, lab, sms, received, events };
}

/** The fields of each SMS body from the device, without retransmissions. */
function dissect(path) {
  const filter = `gsm_a.rp && ip.src == ${IPV4.ue} && sip.resend == 0 && !icmp`;
  const flags = ['-n', ...AS_SIP, '-o', 'gsm_sms.reassemble:FALSE', '-Y', filter, '-T', 'ek'];
  const lines = run('tshark', '-r', path, ...flags, '-e', '_ws.malformed', ...FIELDS.flatMap((name) => ['-e', name]));
  return lines
    .split('\n')
    .flatMap((line) => (line && JSON.parse(line).layers) || [])
    .map((layers) => {
      assert.equal(layers._ws_malformed, undefined);
      const first = (field) => layers[field.replaceAll('.', '_')]?.[0];
      return Object.fromEntries(Object.entries(NAMES).map(([name, field]) => [name, first(field)]));
    });
}

test('tshark decodes every kind of SMS that we send', async (t) => {
  const { hosts, sms, received, events } = await start(t, { capacity: 13 });
  const ports = { destination: 40_000, source: 9200 };
  const kinds = [
    { content: 'Hi', parts: 1, to: '12345' },
    { content: ALPHABET, parts: 1 },
    { content: 'x'.repeat(160), parts: 1 },
    { content: 'With a report', parts: 1, options: { statusReport: true } },
    { content: `${'a'.repeat(152)}€${'b'.repeat(10)}`, parts: 2 },
    { content: numbered(200, 'word'), parts: 10 },
    { content: 'Привет 你好', parts: 1 },
    { content: `${'ж'.repeat(66)}😀 and 👍🏽`, parts: 2 },
    { content: numbered(100, 'ж😀'), parts: 9 },
    { content: 'To a port', parts: 1, options: { ports } },
    { content: numbered(40, 'port'), parts: 2, options: { ports } },
    { content: hex('00ff0d0a80'), parts: 1 },
    { content: Buffer.from(numbered(80, '\0')), parts: 3, options: { ports } },
  ];
  const tcpdump = await capture(hosts);
  // They come back to us, and one more overfills the inbox.
  for (const [index, kind] of kinds.entries()) {
    const reported = kind.options?.statusReport && new Promise((resolve) => sms.once('report', resolve));
    kind.sent = await sms.send(kind.to ?? NUMBER, kind.content, kind.options);
    await Promise.all([reported, until(() => received[index])]);
  }
  await sms.send(NUMBER, 'One too many');
  await until(() => events('notice').some(({ code }) => code === 'sms-store-failed'));
  await sms.remove(received[0].id);
  await until(() => received.length > kinds.length);

  const all = dissect(await tcpdump.stop());
  const ofType = (type) => all.filter((body) => Number(body.type) === type);
  const submits = ofType(0);
  for (const { content, parts, to = NUMBER, options, sent } of kinds) {
    const own = submits.splice(0, parts);
    const isText = typeof content === 'string';
    const said = own.map(({ text, data }) => (isText ? text : data.replaceAll(':', ''))).join('');
    assert.equal(said, isText ? content : content.toString('hex'));
    assert.deepEqual(
      own.map((body) => [
        `${body.numberType === '1' ? '+' : ''}${body.to} by +${body.centre}`,
        Number(body.reference),
        /^(1|true)$/i.test(body.wantsReport),
        body.part && `${body.part}/${body.parts}`,
        body.port && Number(body.port),
      ]),
      sent.references.map((reference, index) => [
        `${to} by ${SMSC}`,
        reference,
        options?.statusReport ?? false,
        parts > 1 ? `${index + 1}/${parts}` : undefined,
        options?.ports?.destination,
      ]),
    );
  }
  assert.deepEqual(
    ofType(4).map(({ cause, failure }) => [Number(cause), Number(failure)]),
    [[22, 0xd3]],
  );
  assert.equal(ofType(6).length, 1);
  assert(ofType(2).length >= kinds.reduce((sum, { parts }) => sum + parts, 0));
  t.diagnostic(`${kinds.length} kinds; ${all.length} bodies decoded`);
});

/** gammu encodes SMS-SUBMITs. As a centre would, this puts a time stamp before their user data, which stays as it is. */
function gammuDelivers(folder, input, flags) {
  const config = join(folder, 'gammurc');
  mkdirSync(join(folder, 'phone'), { recursive: true });
  writeFileSync(config, `[gammu]\nmodel = dummy\nconnection = none\ndevice = ${join(folder, 'phone')}\n`);
  const args = ['-c', config, 'displaysms', flags[0], NUMBER, '-smscnumber', SMSC, ...flags.slice(1), '-text', input];
  const output = execFileSync('gammu', args, { encoding: 'utf8', env: { ...process.env, LC_ALL: 'C.UTF-8' } });
  return [...output.matchAll(/^Whole PDU *: 07.{14}(..)..(0B.{14}....)..(\w+)$/gm)].map(([, flags, header, data]) => ({
    tpdu: Buffer.concat([Buffer.of(hex(flags)[0] & 0x40), hex(`${header}52105121000000${data}`)]),
  }));
}

test('we decode what gammu encodes, with its parts in reverse order', async (t) => {
  const { hosts, lab, received } = await start(t);
  const kinds = [
    [ALPHABET, 1, 'TEXT'],
    ['Flash', 1, 'TEXT', '-flash'],
    ['Hi 😀 👍🏽 你好', 1, 'TEXT', '-unicode'],
    [numbered(200, 'word'), 10, 'TEXT', '-len', '2000'],
    [numbered(190, '[€'), 10, 'TEXT', '-len', '2000'],
    ['😀'.repeat(320), 10, 'TEXT', '-unicode', '-len', '2000'],
    [numbered(110, 'ж😀'), 10, 'TEXT', '-unicode', '-16bit', '-len', '2000'],
    [numbered(198, 'wide'), 10, 'TEXT', '-16bit', '-len', '2000'],
  ];
  for (const [index, [text, parts, ...flags]] of kinds.entries()) {
    const delivers = gammuDelivers(hosts.folder, text, flags);
    assert.equal(delivers.length, parts, text);
    await lab.queueSms(IMSI, delivers.reverse());
    const sms = await until(() => received[index]);
    assert.deepEqual([sms.from, sms.text, sms.class], [NUMBER, text, flags.includes('-flash') ? 0 : undefined]);
  }
});

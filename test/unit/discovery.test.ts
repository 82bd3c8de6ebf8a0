import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { loadProfile } from '../../src/client/profile.js';
import { guessAccessNetwork } from '../../src/registration/access-network.js';
import { pcscfsFromDhcp } from '../../src/registration/discovery/dhcp.js';
import { targetsOf } from '../../src/registration/discovery/dns.js';
import { DOMAIN, hex, temporaryFolder } from '../support/fixtures.js';
import { seededRandom } from '../support/virtual/time.js';
import { headerOf, PCSCFS, testWorld } from '../support/virtual/world.js';

const ascii = (text) => Buffer.from(text).toString('hex');
const EXAMPLE = `07${ascii('example')}`;

test('DHCP options 120, 21 and 22, as bytes, hex and text', () => {
  for (const [options, hosts] of [
    // The example of RFC 3361 3.1.
    [{ 120: hex(`00${EXAMPLE}03${ascii('com')}00${EXAMPLE}03${ascii('net')}00`) }, ['example.com', 'example.net']],
    [{ 120: `00${EXAMPLE}03${ascii('com')}000161c0000162c00d` }, ['example.com', 'a.example.com', 'b.a.example.com']],
    [{ 120: '1:c0:0:2:1:c0:0:2:b' }, ['192.0.2.1', '192.0.2.11']],
    [{ 120: '0x01C0000201' }, ['192.0.2.1']],
    [{ 120: '192.0.2.1 192.0.2.11' }, ['192.0.2.1', '192.0.2.11']],
    [
      { 22: '20:1:d:b8:0:0:0:0:0:0:0:0:0:0:0:1', 21: '"p.example.org.", "q.example.org."', 120: '' },
      ['p.example.org', 'q.example.org', '2001:db8::1'],
    ],
    [{ 22: '1:2:3:4:5:6:7:8' }, ['1:2:3:4:5:6:7:8']],
  ]) {
    assert.deepEqual(
      pcscfsFromDhcp(options).map(({ host }) => host),
      hosts,
    );
  }
  for (const bad of ['01c00002', '02c0000201', '00c000', '000161c000', '000561', `0002${ascii('\r\n')}00`]) {
    assert.throws(() => pcscfsFromDhcp({ 120: bad }), { code: 'invalid-option', message: /option 120/ }, bad);
  }
  const bytes = fc.uint8Array({ maxLength: 40 }).map((list) => list.map((byte) => (byte > 200 ? 0xc0 : byte % 8)));
  const readsOrRefuses = (value) => {
    try {
      return Array.isArray(pcscfsFromDhcp({ 21: value }));
    } catch (error) {
      return error.code === 'invalid-option';
    }
  };
  fc.assert(fc.property(bytes, readsOrRefuses), { seed: 1, numRuns: 2000 });
});

/** The P-CSCFs that a client tries, when each turns it away. */
async function tried(t, client, arrange) {
  const world = await testWorld(t, { client: { pcscf: undefined, ...client } });
  world.lab.inject({ action: { status: 305 }, times: 99 });
  arrange(world);
  await world.failure();
  return world.sent('REGISTER').map(({ to, transport }) => `${transport} ${to.address}`);
}

function withProfile({ sim }, extra) {
  const { readProfile } = sim;
  sim.readProfile = async () => ({ ...(await readProfile()), ...extra });
}

test('the sources in order: given addresses alone, else the modem, DHCP and the ISIM, else the home domain', async (t) => {
  const all = (world) =>
    withProfile(world, { network: { pcscf: [PCSCFS[2]] }, isim: { pcscf: ['not a host', PCSCFS[0], PCSCFS[2]] } });
  const dhcp = { 120: PCSCFS[1] };
  assert.deepEqual(
    await tried(t, { dhcp }, all),
    [2, 1, 0].map((index) => `udp ${PCSCFS[index]}`),
  );
  assert.deepEqual(await tried(t, { dhcp, pcscf: `tcp://${PCSCFS[0]}` }, all), [`tcp ${PCSCFS[0]}`]);
  assert.deepEqual(await tried(t, {}, ({ ue }) => ue.names.set(DOMAIN, [PCSCFS[1]])), [`udp ${PCSCFS[1]}`]);
});

test('NAPTR chooses among the transports that are allowed, SRV orders the servers, and a dead name is skipped', async (t) => {
  const naptr = (order, service, replacement) => ({ order, preference: 1, flags: 's', service, replacement });
  const srv = (priority, name) => ({ priority, weight: 0, port: 5060, name });
  const zone = ({ ue }) => {
    ue.names = new Map(
      Object.entries({
        'NAPTR ims.example': [
          naptr(30, 'SIP+D2U', 'udp.example'),
          naptr(10, 'SIPS+D2T', 'tls.example'),
          naptr(20, 'SIP+D2T', 'tcp.example'),
        ],
        'SRV tcp.example': [srv(2, 'a.example'), srv(1, 'b.example'), srv(3, 'gone.example')],
        'SRV udp.example': [srv(1, 'c.example')],
        'SRV _sip._tcp.bare.example': [srv(1, 'a.example')],
        'ims.example': [PCSCFS[1]],
        ...Object.fromEntries(['a', 'b', 'c'].map((name, index) => [`${name}.example`, [PCSCFS[index]]])),
      }),
    );
  };
  assert.deepEqual(await tried(t, { pcscf: ['gone.example', 'ims.example'] }, zone), [
    `tcp ${PCSCFS[1]}`,
    `tcp ${PCSCFS[0]}`,
    `udp ${PCSCFS[2]}`,
  ]);
  assert.deepEqual(await tried(t, { pcscf: 'ims.example', transport: 'udp' }, zone), [`udp ${PCSCFS[2]}`]);
  assert.deepEqual(await tried(t, { pcscf: 'ims.example:5060' }, zone), [`udp ${PCSCFS[1]}`]);
  assert.deepEqual(await tried(t, { pcscf: 'bare.example' }, zone), [`tcp ${PCSCFS[0]}`]);
});

test('SRV weights share the load', async () => {
  const records = Object.entries({ '192.0.2.1': 30, '192.0.2.2': 10, '192.0.2.3': 0 }).map(([name, weight]) => ({
    name,
    weight,
    priority: 1,
    port: 1,
  }));
  const dns = { naptr: async () => [], srv: async () => records, addresses: async (name) => [name] };
  const random = seededRandom(1);
  const firsts = [0, 0, 0];
  for (let i = 0; i < 2000; i++)
    firsts[(await targetsOf({ host: 'x' }, ['udp'], { dns, random }))[0].pcscf.address.at(-1) - 1]++;
  assert(Math.abs(firsts[0] - 1500) < 80 && firsts[2] === 0, String(firsts));
});

test('new P-CSCFs from update() count from the next initial registration', async (t) => {
  const world = await testWorld(t);
  await world.register();
  world.client.update({ pcscf: [], dhcp: { 120: PCSCFS[1] } });
  assert.equal(world.client.registration.pcscf, `${PCSCFS[0]}:5060`);
  world.ue.flushSas();
  await world.run(1000);
  assert.equal(world.client.registration.pcscf, `${PCSCFS[1]}:5060`);
});

test("a modem's cell describes the access only on a modem's interface", () => {
  const cell = { mcc: '001', mnc: '01', tac: 1, id: 2, on5gCore: false };
  assert.deepEqual(guessAccessNetwork('wwan0', { ...cell, radio: 'E-UTRAN' }), { type: '3GPP-E-UTRAN-FDD', cell });
  assert.deepEqual(guessAccessNetwork('wlan0', { ...cell, radio: 'E-UTRAN' }), { type: 'IEEE-802.11' });
});

test('an operator profile shapes the REGISTER, however its file was saved', async (t) => {
  const path = join(temporaryFolder(t), 'operator');
  const data = {
    version: 1,
    name: 'Example',
    transport: 'tcp',
    ipsec: { ealg: 'null' },
    timers: { t1: 700 },
    requestUri: `sip:${DOMAIN}`,
    userAgent: 'Box/1',
    headers: { 'X-Line': '7' },
  };
  const { version: _version, name: _name, ...options } = data;
  const yaml = `# A comment\r\n${Object.entries(options)
    .map(([key, value]) => `${key}: ${JSON.stringify(value)}\r\n`)
    .join('')}`;
  for (const bytes of [
    JSON.stringify(data, null, '\t'),
    `\ufeff${yaml}`,
    Buffer.from(`\ufeff${JSON.stringify(data)}`, 'utf16le'),
  ]) {
    writeFileSync(path, bytes);
    assert.deepEqual(await loadProfile(path), options);
  }
  const world = await testWorld(t, { client: await loadProfile(path) });
  await world.register();
  const [{ text, transport }] = world.sent('REGISTER');
  assert.deepEqual([transport, headerOf(text, 'User-Agent'), headerOf(text, 'X-Line')], ['tcp', 'Box/1', '7']);

  const other = await testWorld(t, { client: { requestUri: 'sip:registrar.example' } });
  await other.failure();
  assert.match(other.sent('REGISTER')[0].text, /^REGISTER sip:registrar.example SIP.*uri="sip:registrar.example"/s);

  for (const [content, message] of [
    ['transprot: tcp', /operator: a profile has no option "transprot". Did you mean transport\?/],
    ['user_agent: x', /Did you mean userAgent\?/],
    ['ipsec: { elag: aes-cbc }', /ipsec has no option "elag". Did you mean (ealg|alg)\?/],
    ['timers: { T1: 500 }', /Did you mean t1\?/],
    ['password: hunter2', /no option "password". It takes version, name/],
    ['tls: { verify: false }', /tls in a profile has no option "verify"/],
    ['mechanisms: [aka]', /mechanisms must be one of aka-ipsec/],
    ['expires: "600"', /expires must be a whole number/],
    ['headers: { v: x }', /v is set by the client itself/],
    ['headers: { X: "a\\r\\nVia: x" }', /control characters/],
    ['version: 2\nfuture: 1', /needs a newer ims-ue/],
    ['transport: udp\ntransport: tcp', /duplicate key in line 2$/],
    ['', /must be an object/],
  ]) {
    writeFileSync(path, content);
    await assert.rejects(loadProfile(path), { code: 'invalid-option', message });
  }
});

// SIP digest, TLS, WebSocket, outbound and keep-alives against stock Kamailio, with certificates from OpenSSL.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ACCOUNT } from '../support/fixtures.js';
import { CLI, capture, createHosts, IPV4, newClient, run, until } from '../support/hosts.js';
import { runKamailio } from '../support/kamailio.js';

const NAME = 'pcscf.example.org';
const URLS = {
  udp: 'udp://192.0.2.1',
  tcp: 'tcp://192.0.2.1',
  tls: 'tls://192.0.2.1',
  wss: 'wss://192.0.2.1:8443/sip',
};

function issue(folder, name, ...flags) {
  const [cert, key] = ['pem', 'key'].map((ending) => join(folder, `${name}.${ending}`));
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  run('openssl', 'req', '-x509', ...newKey, '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...flags);
  return { cert, key };
}

async function start(t, algorithm) {
  const hosts = await createHosts(t);
  const ca = issue(hosts.folder, 'ca');
  const { cert, key } = issue(
    hosts.folder,
    'server',
    '-CA',
    ca.cert,
    '-CAkey',
    ca.key,
    '-addext',
    `subjectAltName=URI:sip:${NAME},DNS:${NAME}`,
  );
  await runKamailio(hosts, 'kamailio-digest.cfg', 8443, { CERTIFICATE: cert, KEY: key, ALGORITHM: algorithm });
  const tls = { ca: readFileSync(ca.cert), serverName: NAME };
  const client = (options) => newClient(hosts, { sim: undefined, account: ACCOUNT, tls, outbound: true, ...options });
  return { hosts, client, tls, caFile: ca.cert };
}

/** The status with which a request for the account is answered, by way of the registrar and the flow. */
async function call() {
  const socket = createSocket('udp4');
  const id = Math.random().toString(36).slice(2);
  const headers = [
    `Via: SIP/2.0/UDP ${IPV4.ue};rport;branch=z9hG4bK${id}`,
    'Max-Forwards: 70',
    'From: <sip:b@example.org>;tag=1',
  ];
  const lines = [
    `OPTIONS ${ACCOUNT.impu} SIP/2.0`,
    ...headers,
    `To: <${ACCOUNT.impu}>`,
    `Call-ID: ${id}`,
    'CSeq: 1 OPTIONS',
  ];
  socket.send(`${lines.join('\r\n')}\r\nContent-Length: 0\r\n\r\n`, 5060, IPV4.pcscf);
  const [response] = await once(socket, 'message', { signal: AbortSignal.timeout(30_000) }).finally(() =>
    socket.close(),
  );
  return Number(response.toString().split(' ')[1]);
}

for (const algorithm of ['MD5', 'SHA-256']) {
  test(`digest with ${algorithm}`, async (t) => {
    const { client: create } = await start(t, algorithm);
    for (const [transport, pcscf] of Object.entries(URLS)) {
      await t.test(`over ${transport}: register, 407, a request down the flow, refresh and de-register`, async () => {
        const { client, events } = await create({ pcscf, algorithms: algorithm });
        const registration = await client.register();
        assert.deepEqual([registration.transport, registration.flows.length], [transport, 1]);
        assert.match(registration.publicGruu, /^sip:alice@example.org;gr=urn:gsma:imei:/);
        await until(() => events('notice').length > 0);
        assert.match(events('notice')[0].message, /489 Authenticated/);
        assert.equal(await call(), 200);
        await client.refresh();
        await client.close();
        assert.deepEqual([events('deregistered')[0].confirmed, await call()], [true, 404]);
        assert.equal(
          events('sip').filter(({ summary }) => summary.startsWith('401')).length,
          2,
          'the refresh reused the nonce',
        );
      });
    }

    await t.test('a WebSocket that asks for the password gets it, once', async () => {
      const options = { pcscf: 'wss://192.0.2.1:8443/locked?line=1', algorithms: algorithm };
      const { client } = await create(options);
      await client.register();
      assert.equal(await call(), 200);
      await client.close();
      const wrong = await create({ ...options, account: { ...ACCOUNT, password: 'wrong' } });
      await assert.rejects(wrong.client.register(), { code: 'password-rejected', message: /^wss:/ });
    });
  });
}

test('keep-alives and refusals', async (t) => {
  const { hosts, client: create, tls, caFile } = await start(t, 'MD5');

  await t.test('Kamailio answers our STUN and our pings, at the pace of its Flow-Timer', async () => {
    const recording = await capture(hosts);
    const all = await Promise.all(Object.values(URLS).map((pcscf) => create({ pcscf })));
    for (const { client } of all) await client.register();
    // Longer than an unanswered ping is waited for.
    await sleep(12_500);
    assert.deepEqual(
      all.flatMap(({ events }) => events('deregistered')),
      [],
    );
    for (const { client } of all) await client.close();
    const stun = run(
      'tshark',
      '-r',
      await recording.stop(),
      '-n',
      '-Y',
      'stun',
      '-d',
      'udp.port==5060,stun',
      '-T',
      'fields',
      '-e',
      'stun.type',
    );
    assert.match(stun, /^(0x0001\n0x0101\n){3}/);
  });

  const stranger = readFileSync(issue(hosts.folder, 'stranger').cert);
  for (const [what, options, code] of [
    ...['tls', 'wss'].flatMap((kind) => [
      [
        `a wrong certificate name, ${kind}`,
        { pcscf: URLS[kind], tls: { ...tls, serverName: 'other.example.org' } },
        'certificate-mismatch',
      ],
      [`an unknown CA, ${kind}`, { pcscf: URLS[kind], tls: { ...tls, ca: stranger } }, 'certificate-untrusted'],
    ]),
    ['a wrong path', { pcscf: 'wss://192.0.2.1:8443/other' }, 'websocket-refused'],
    ['a downgrade from TLS', { pcscf: URLS.udp, mechanisms: 'digest-tls' }, 'sec-agree-failed'],
    ['a downgrade to MD5', { pcscf: URLS.tls, algorithms: 'SHA-256' }, 'mechanism-not-allowed'],
  ]) {
    await t.test(`${what}: ${code}`, async () => {
      const { client, events } = await create(options);
      await assert.rejects(client.register(), { code });
      assert(events('sip').every(({ head }) => !head.includes('response="[redacted]"')));
    });
  }

  await t.test('a downgrade from AKA, and a wrong password', async () => {
    await assert.rejects((await newClient(hosts, { pcscf: URLS.tls, tls })).client.register(), {
      code: 'mechanism-not-allowed',
    });
    const { client } = await create({ pcscf: URLS.udp, account: { ...ACCOUNT, password: 'wrong' } });
    await assert.rejects(client.register(), { code: 'password-rejected' });
  });

  await t.test('from the command line, with a profile and a password file', async () => {
    const [profile, password] = ['operator.yaml', 'password'].map((name) => join(hosts.folder, name));
    writeFileSync(
      profile,
      `pcscf: ${URLS.wss}\ntls:\n  serverName: ${NAME}\nuserAgent: from the profile\nheaders: { X-One: "1" }\n`,
    );
    writeFileSync(password, `\ufeff${ACCOUNT.password}\r\n`);
    const flags = [
      '--impu',
      ACCOUNT.impu,
      '--password-file',
      password,
      '--profile',
      profile,
      '--ca',
      caFile,
      '--outbound',
    ];
    const rest = ['--user-agent', 'from a flag', '--header', 'X-Two: 2', '--once', '--json', '--trace'];
    const { status, stderr, events } = await hosts.start(process.execPath, [CLI, 'register', ...flags, ...rest]).done;
    assert.equal(status, 0, stderr);
    const { mechanism, transport, flows } = events().find(({ event }) => event === 'registered');
    assert.deepEqual([mechanism, transport, flows.length], ['digest-tls', 'wss', 1]);
    assert.match(events().find(({ event }) => event === 'sip').head, /User-Agent: from a flag\r\nX-One: 1\r\nX-Two: 2/);
  });
});

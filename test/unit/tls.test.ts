// Real TLS and WebSocket on the loopback interface, with no addon and no privilege.
import assert from 'node:assert/strict';
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { WebSocket } from 'ws';
import { ImsClient, openSim } from '../../src/index.js';
import { Lab } from '../../src/lab/lab.js';
import { selfSigned } from '../../src/lab/self-signed.js';
import { isCertificateFor } from '../../src/transport/secure/certificates.js';
import { upgrade } from '../../src/transport/secure/websocket.js';
import { ACCOUNT, IMSI, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

async function loopback(t, labOptions = {}) {
  process.env.XDG_STATE_HOME = temporaryFolder(t);
  const ports = { port: 0, tlsPort: 0, wssPort: 0 };
  const lab = await Lab.start({
    address: '127.0.0.1',
    ...ports,
    subscribers: [SUBSCRIBER],
    mechanisms: 'aka-tls',
    ...labOptions,
  });
  const seen = [];
  lab.on('sip', (message) => seen.push(message));
  t.after(() => lab.close());
  async function register(pcscf, tls, options) {
    const client = new ImsClient({ sim: await openSim(SUBSCRIBER), pcscf, tls, ...options });
    try {
      return {
        ...(await client.register()),
        status: (await lab.request(options?.account ? 'alice@example.org' : IMSI, request)).status,
      };
    } finally {
      await client.close();
    }
  }
  const request = { method: 'OPTIONS', body: Buffer.of(0xff, 0xfe, 0) };
  return { lab, seen, register };
}

for (const kind of ['tls', 'wss']) {
  test(`${kind}: AKAv2 registers, and a body that is not UTF-8 arrives`, async (t) => {
    const { lab, register } = await loopback(t);
    const { mechanism, transport, status } = await register(lab[kind], { ca: lab.certificate });
    assert.deepEqual([mechanism, transport, status, lab.bindings], ['aka-tls', kind, 200, []]);
  });

  test(`${kind}: nothing is sent to an unknown CA or a wrong name`, async (t) => {
    const own = selfSigned(['pcscf.example.org']);
    const { lab, seen, register } = await loopback(t, { tls: own });
    const serverName = 'pcscf.example.org';
    await assert.rejects(register(lab[kind], { serverName }), { code: 'certificate-untrusted' });
    await assert.rejects(register(lab[kind], { serverName, ca: selfSigned([serverName]).cert }), {
      code: 'certificate-untrusted',
    });
    await assert.rejects(register(lab[kind], { ca: own.cert }), {
      code: 'certificate-mismatch',
      message: /for DNS:pcscf.example.org, not for 127.0.0.1/,
    });
    assert.deepEqual(seen, []);
    for (const tls of [{ serverName, ca: own.cert }, { verify: false }])
      assert.equal((await register(lab[kind], tls)).status, 200);
  });

  test(`${kind}: a client certificate`, async (t) => {
    const [mine, others, stranger] = [['pbx.example.org'], ['other.example.org'], ['pbx.example.org']].map(selfSigned);
    const subscribers = [{ impu: ACCOUNT.impu, certificateName: 'pbx.example.org' }];
    const { lab, register } = await loopback(t, {
      subscribers,
      mechanisms: 'certificate',
      tls: { ca: mine.cert + others.cert },
    });
    const withCertificate = (pair) =>
      register(lab[kind], { ca: lab.certificate, ...pair }, { sim: undefined, account: { impu: ACCOUNT.impu } });
    assert.equal((await withCertificate(mine)).mechanism, 'certificate');
    for (const pair of [others, stranger]) await assert.rejects(withCertificate(pair), { code: 'forbidden' });
    await assert.rejects(withCertificate({ cert: mine.cert, key: others.key }), {
      code: 'invalid-option',
      message: /usable pair/,
    });
  });
}

test('a port that speaks something else has its own error', async (t) => {
  const { lab, register } = await loopback(t);
  const tls = { ca: lab.certificate };
  await assert.rejects(register(`tls://${lab.pcscf}`, tls, { timers: { t1: 5 } }), ({ code }) =>
    /tls-failure|pcscf-unreachable/.test(code),
  );
  await assert.rejects(register(lab.tls[0].replace('tls', 'wss'), tls), { code: 'websocket-refused' });
});

test("a WebSocket's HTTP challenge is answered only with Digest, and only by a mechanism with a password", async (t) => {
  const { register } = await loopback(t);
  const pair = selfSigned(['127.0.0.1']);
  let [challenge, answers] = ['', []];
  const server = createHttpsServer(pair, ({ headers }, response) => {
    answers.push(headers.authorization && Buffer.from(headers.authorization, 'latin1').toString());
    response.writeHead(401, { 'WWW-Authenticate': Buffer.from(challenge).toString('latin1') }).end();
  });
  t.after(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const attempt = (line, options) => {
    [challenge, answers] = [line, []];
    return register(`wss://127.0.0.1:${server.address().port}/a?b`, { ca: pair.cert }, options);
  };
  const withPassword = { sim: undefined, account: ACCOUNT };
  const digest = 'Digest realm="Łódź", nonce="1"';

  await assert.rejects(attempt('Basic realm="a"', withPassword), {
    code: 'websocket-refused',
    message: /401.*no Digest/,
  });
  assert.deepEqual(answers, [undefined]);
  await assert.rejects(attempt(digest), { code: 'mechanism-not-allowed' });
  assert.deepEqual(answers, [undefined]);
  await assert.rejects(attempt(digest, withPassword), { code: 'password-rejected' });
  assert.equal(answers.length, 2);
  assert.match(answers[1], /realm="Łódź",uri="\/a\?b"/);
});

test('digest with TLS by sec-agree', async (t) => {
  const { lab, seen, register } = await loopback(t, { subscribers: [ACCOUNT], mechanisms: 'digest-tls' });
  const tls = { ca: lab.certificate, port: Number(lab.tls[0].split(':').at(-1)) };
  assert.equal((await register(lab.pcscf, tls, { account: ACCOUNT, mechanisms: 'digest-tls' })).status, 200);
  assert.deepEqual(
    seen.filter((message) => !message.protected).map(({ summary }) => summary),
    ['REGISTER', '401 Unauthorized'],
  );
});

/** Its signature no longer holds, which matters nothing to a comparison of names. */
function certificateWith(altName) {
  const bytes = Buffer.from(new X509Certificate(selfSigned([altName]).cert).raw);
  const URI_TAG = 0x86;
  if (altName.includes(':')) bytes[bytes.indexOf(altName) - 2] = URI_TAG;
  return new X509Certificate(bytes);
}

test('a name is matched by RFC 5922 over TLS, and as for HTTPS over WebSocket', () => {
  for (const [altName, name, overTls, overWss] of [
    ['pcscf.example.org', 'PCSCF.example.org.', true, true],
    ['pcscf.example.org', '.example.org', false, false],
    ['*.example.org', 'pcscf.example.org', false, true],
    ['SIP:Example.org', 'example.org', true, false],
    ['sip:example.org:5061;transport=tls', 'example.org', true, false],
    ['sip:example.org.example.net', 'example.org', false, false],
    ['sip:alice@example.org', 'example.org', false, false],
    ['sip:example.org;x@example.net', 'example.org', false, false],
    ['sips:example.org', 'example.org', false, false],
  ]) {
    const results = ['tls', 'wss'].map((kind) => isCertificateFor(certificateWith(altName), name, kind));
    assert.deepEqual(results, [overTls, overWss], `${altName} for ${name}`);
  }
});

test('over TLS the common name does not count beside an alternative name of any kind', () => {
  const certificate = certificateWith('sip:example.org');
  assert.equal(isCertificateFor(certificate, certificate.subject.replace('CN=', ''), 'tls'), false);
});

test('over TLS a wildcard certificate serves when it is named as such', async (t) => {
  const own = selfSigned(['*.example.org']);
  const { lab, register } = await loopback(t, { tls: own });
  await assert.rejects(register(lab.tls, { ca: own.cert, serverName: 'pcscf.example.org' }), {
    code: 'certificate-mismatch',
    message: /give it as tls.serverName/,
  });
  assert.equal((await register(lab.tls, { ca: own.cert, serverName: '*.example.org' })).status, 200);
});

test('SNI has neither a final dot nor a wildcard', async (t) => {
  const { register } = await loopback(t);
  const asked = [];
  const server = createTlsServer(selfSigned(['pcscf.example.org']), (socket) => {
    asked.push(socket.servername);
    socket.destroy();
  });
  t.after(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  for (const [serverName, expected] of [
    ['pcscf.example.org.', 'pcscf.example.org'],
    ['*.example.org', false],
  ]) {
    await assert.rejects(register(`wss://127.0.0.1:${server.address().port}`, { serverName, verify: false }));
    assert.equal(asked.splice(0)[0], expected);
  }
});

/** What a connection hears from a server that sends `frames` together with its 101, and never closes its half. */
async function heardAfterUpgrade(t, frames) {
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    t.after(() => socket.destroy());
    socket.on('error', () => {});
    socket.once('data', (request) => {
      const [, key] = /Sec-WebSocket-Key: (\S+)/.exec(request);
      const accept = createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');
      const headers = `Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Protocol: sip\r\nSec-WebSocket-Accept: ${accept}`;
      socket.write(`HTTP/1.1 101 Switching Protocols\r\n${headers}\r\n\r\n${frames}`, 'latin1');
    });
  });
  t.after(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const remote = server.address();
  const connection = await upgrade(connect(remote.port, remote.address), remote, 'wss://127.0.0.1/', t.signal);
  const heard = [];
  await new Promise((closed) => connection.listen({ data: (bytes) => heard.push(String(bytes)), closed }));
  return heard;
}

const CLOSE_FRAME = '\x88\x00';

test('a message that comes with the 101 is not lost', { timeout: 15_000 }, async (t) => {
  assert.deepEqual(await heardAfterUpgrade(t, `\x81\x05first${CLOSE_FRAME}`), ['first']);
});

test('a close frame or a bad frame ends the connection, though the peer keeps TCP open', {
  timeout: 15_000,
}, async (t) => {
  const reservedOpcode = '\x83\x00';
  const heard = await Promise.all([CLOSE_FRAME, reservedOpcode].map((frame) => heardAfterUpgrade(t, frame)));
  assert.deepEqual(heard, [[], []]);
});

test('a connection that ended before the upgrade is refused at once', { timeout: 5000 }, async (t) => {
  const server = createServer((socket) => socket.destroy());
  t.after(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const remote = server.address();
  for (const [allowHalfOpen, event] of [
    [false, 'close'],
    [true, 'end'],
  ]) {
    const socket = connect({ port: remote.port, host: remote.address, allowHalfOpen });
    await once(socket, event);
    await assert.rejects(upgrade(socket, remote, 'wss://127.0.0.1/', t.signal), { code: 'websocket-refused' });
  }
});

test('the lab upgrades only a client that offers the sip subprotocol', async (t) => {
  const { lab } = await loopback(t);
  const open = async (protocols) => {
    const socket = new WebSocket(lab.wss[0], protocols, { ca: lab.certificate });
    t.after(() => socket.terminate());
    await once(socket, 'open');
    return socket.protocol;
  };
  assert.equal(await open(['chat', 'sip']), 'sip');
  for (const protocols of [[], ['sips']]) await assert.rejects(open(protocols), /response: 400/);
});

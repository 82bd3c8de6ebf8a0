// The control socket's protocol, on a daemon that is not registered.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { Events } from '../../platforms/linux/control/events.js';
import { controlMethods } from '../../platforms/linux/control/methods.js';
import { askDaemon } from '../../platforms/linux/control/request.js';
import { ControlSocket } from '../../platforms/linux/control/socket.js';
import { loadDevice } from '../../platforms/linux/device.js';
import { followStatus } from '../../platforms/linux/status.js';
import { openControl, requestLine } from '../support/control.js';
import { ROOT, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

async function prepare(t, config = {}) {
  const folder = temporaryFolder(t);
  const own = { version: 1, sim: 'sim.json', socket: 'control', stateDirectory: 'state', ...config };
  writeFileSync(join(folder, 'sim.json'), JSON.stringify(SUBSCRIBER));
  writeFileSync(join(folder, 'config.json'), JSON.stringify(own));
  const device = await loadDevice(join(folder, 'config.json'));
  const methods = controlMethods({ ...device, status: followStatus(device.client), events: new Events(device) });
  return { ...device, open: () => ControlSocket.open(device.socket, methods) };
}

async function serve(t, config = {}) {
  const device = await prepare(t, config);
  const control = await device.open();
  t.after(() => control.close());
  const exchange = async (bytes) =>
    (await text(connect(device.socket).end(bytes))).split('\n').slice(0, -1).map(JSON.parse);
  return { ...device, exchange };
}

test('the file is for owner and group whatever the umask, and goes on close', async (t) => {
  const { open, socket } = await prepare(t);
  const umask = process.umask(0);
  const control = await open();
  assert.equal(process.umask(umask), 0);
  assert.equal(statSync(socket).mode & 0o777, 0o660);
  const program = await openControl(socket);
  await program.ask('subscribe');
  await Promise.all([control.close(), program.closed]);
  assert(!existsSync(socket));
  await assert.rejects(askDaemon(socket, 'status'), { code: 'daemon-unreachable', message: /ENOENT/ });
});

test("a dead daemon's socket is replaced, and a live one's is not", async (t) => {
  const { open, socket } = await prepare(t);
  const crash = "net.createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))";
  spawnSync(process.execPath, ['--eval', crash, socket]);
  assert(statSync(socket).isSocket());
  const control = await open();
  t.after(() => control.close());
  await assert.rejects(open(), { code: 'control-socket', message: /Another daemon/ });
  assert.equal((await askDaemon(socket, 'status')).state, 'idle');
});

test('another kind of file at that path is left as it is', async (t) => {
  const { open, socket } = await prepare(t);
  writeFileSync(socket, 'precious');
  await assert.rejects(open(), { code: 'control-socket', message: /not a socket/ });
  assert.equal(readFileSync(socket, 'utf8'), 'precious');
});

test('a bad line gets an error, and the next is still served', async (t) => {
  const { exchange } = await serve(t, { calls: false });
  for (const [line, code, pattern] of [
    ['status\n', -32700, /JSON/],
    [Buffer.from(requestLine('sms.send', { to: '1', text: 'é' }), 'latin1'), -32700, /UTF-8/],
    ['null\n', -32600, /one object/],
    [`[${requestLine('status').trim()}]\n`, -32600, /one object/],
    ['{"id":1,"method":"status"}\n', -32600, /jsonrpc/],
    [requestLine('constructor'), -32601, /no method "constructor". There are status/],
    [requestLine('status', { all: true }), -32602, /takes no params/],
    [requestLine('sms.send', ['1', 'hello']), -32602, /must be an object/],
    [requestLine('sms.send', { to: '1', txt: 'hello' }), -32602, /Did you mean text/],
    [requestLine('sms.send', { to: 1, text: 'hello' }), -32602, /to must be given, as a string/],
    [requestLine('sms.send', { to: '1' }), -32602, /either text or data/],
    [requestLine('sms.send', { to: '1', data: 'not base64' }), -32602, /base64/],
    [requestLine('sms.send', { to: '1', text: '', statusReport: 'no' }), -32602, /statusReport/],
    [requestLine('update', { pcscf: 'a b' }), -32602, /pcscf/],
    [requestLine('update', { pcscf: null }), -32602, /pcscf/],
    [requestLine('sms.send', { to: '1', text: 'hello' }), -32000, /regist/],
    [requestLine('call.dial', { to: '1' }), -32000, /calls: false/],
  ]) {
    const answers = await exchange(Buffer.concat([Buffer.from(line), Buffer.from(requestLine('status', [], 'next'))]));
    const { error } = answers.find(({ id }) => id !== 'next');
    assert.match(error.message, pattern);
    assert.equal(error.code, code, error.message);
    assert.equal(answers.find(({ id }) => id === 'next').result.state, 'idle');
  }
});

test('CRLF, blank lines, a notification and a last line without its end are taken', async (t) => {
  const { exchange } = await serve(t);
  const lines = [
    '',
    requestLine('status', {}, 1).trim(),
    '{"jsonrpc":"2.0","method":"status"}',
    requestLine('sms.inbox', {}, 2).trim(),
  ];
  assert.deepEqual(
    (await exchange(lines.join('\r\n'))).map(({ id }) => id),
    [1, 2],
  );
});

test('every one of a flood of requests is answered', async (t) => {
  const { exchange } = await serve(t);
  const answers = await exchange(Array.from({ length: 5000 }, (_, id) => requestLine('status', {}, id)).join(''));
  assert.equal(new Set(answers.map(({ id }) => id)).size, 5000);
});

test('a line without end is refused', async (t) => {
  const { exchange } = await serve(t);
  const [{ error }] = await exchange('x'.repeat(2 ** 20 + 1));
  assert.match(error.message, /bytes at most/);
});

test('what follows a refused request for audio is not read as requests', async (t) => {
  const { exchange } = await serve(t);
  const answers = await exchange(requestLine('call.audio', { id: 'none' }) + requestLine('status', {}, 2));
  assert.deepEqual(
    answers.map(({ error }) => error.data.code),
    ['call-ended'],
  );
});

test('a subscriber that does not read is cut off, and the others miss nothing', async (t) => {
  const { socket, client } = await serve(t);
  const [stuck, keen] = [await openControl(socket), await openControl(socket)];
  await Promise.all([stuck.ask('subscribe'), keen.ask('subscribe'), keen.ask('subscribe')]);
  stuck.socket.pause();
  for (let count = 1; count <= 100; count++) {
    client.emit('notice', { code: 'request-failed', message: 'x'.repeat(100_000) });
    while (keen.events('notice').length < count) await turn();
  }
  await keen.ask('status');
  assert.equal(keen.events('notice').length, 100);
  // Raw, since its last line is cut short.
  await once(stuck.socket.removeAllListeners('data').removeAllListeners('end').resume(), 'end');
});

test('docs/daemon.md lists every method', async (t) => {
  const [{ error }] = await (await serve(t)).exchange(requestLine('none'));
  const [, section] = readFileSync(join(ROOT, 'docs/daemon.md'), 'utf8').split(/^### (?:Methods|Events)$/m);
  assert.deepEqual(section.match(/(?<=^\| `)[\w.]+/gm), error.message.split('There are ')[1].split(', '));
});

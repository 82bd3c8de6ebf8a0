import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { IDENTITIES, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, CLI, createHosts, IPV4, startLab, until } from '../support/hosts.js';
import { assertExitsByItself } from '../support/programs.js';

const GARBAGE_SERVER = `
  const socket = require('dgram').createSocket('udp4').bind(5070, () => console.log('ready'));
  socket.on('message', (_, from) => socket.send('HTTP/1.1 400 Bad Request\\r\\n\\r\\n', from.port, from.address));`;

test('ims-ue register', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const wrongKey = 'ab'.repeat(16);
  const wrongKeyFile = join(hosts.folder, 'wrong.json');
  writeFileSync(wrongKeyFile, JSON.stringify({ ...SUBSCRIBER, k: wrongKey }));
  const garbage = hosts.core.start(process.execPath, ['-e', GARBAGE_SERVER]);
  await until(() => garbage.stdout);

  const once = ['--pcscf', IPV4.pcscf, '--once'];
  const without = (capability, backend) =>
    hosts.start('setpriv', [
      `--bounding-set=-${capability}`,
      ...[process.execPath, CLI, 'register', '--sim', hosts.simFile, '--json', '--ipsec', backend, ...once],
    ]);
  for (const [what, code, start] of [
    ['a wrong key', 'mac-failure', () => hosts.register(...once, '--sim', wrongKeyFile)],
    ['a closed port', 'pcscf-unreachable', () => hosts.register('--pcscf', `${IPV4.pcscf}:5999`)],
    ['no route', 'no-route', () => hosts.register('--pcscf', '198.51.100.1')],
    ['no common algorithm', 'no-common-algorithm', () => hosts.register(...once, '--alg', 'hmac-md5-96')],
    ['a malformed answer', 'malformed-message', () => hosts.register('--pcscf', `${IPV4.pcscf}:5070`)],
    ['no CAP_NET_ADMIN', 'ipsec-permission', () => without('net_admin', 'auto')],
    ['no CAP_NET_ADMIN in user space', 'ipsec-permission', () => without('net_admin', 'userspace')],
    ['no CAP_NET_RAW in user space', 'ipsec-permission', () => without('net_raw', 'userspace')],
  ]) {
    await t.test(`${what}: ${code}, with a next step and nothing left`, async () => {
      const cli = await start().done;
      const error = cli.events().at(-1);
      assert.deepEqual([cli.status, error.event, error.code], [1, 'error', code]);
      assert(cli.stderr.includes(`Next: ${error.hint}`) && error.hint);
      for (const key of [wrongKey, SUBSCRIBER.k, SUBSCRIBER.opc]) assert(!(cli.stdout + cli.stderr).includes(key));
      assertNothingLeft();
      assert.deepEqual(await lab.bindings(), []);
    });
  }

  await t.test('it stays registered until SIGTERM, and then de-registers', async () => {
    const cli = hosts.register('--pcscf', IPV4.pcscf);
    const registered = await until(() => cli.events().find(({ event }) => event === 'registered'));
    assert.deepEqual([registered.expires, registered.identities], [3600, IDENTITIES]);
    assert.equal((await lab.bindings()).length, 1);
    cli.child.kill();
    assert.equal((await cli.done).status, 0);
    assert.deepEqual(await lab.bindings(), []);
    assertNothingLeft();
  });

  await t.test('examples/stay-registered.mjs', async () => {
    const example = hosts.start(process.execPath, [
      join(ROOT, 'examples/stay-registered.mjs'),
      hosts.simFile,
      IPV4.pcscf,
    ]);
    await until(() => example.stdout === `Reachable as ${IDENTITIES[0]}\n`);
    example.child.kill('SIGINT');
    assert.deepEqual([(await example.done).status, await lab.bindings()], [0, []]);
  });

  await t.test('a CommonJS program exits by itself after close()', () =>
    assertExitsByItself(hosts, 'commonjs', 'userspace'),
  );
});

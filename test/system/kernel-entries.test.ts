// What the xfrm back end puts in the kernel, and that it takes out its own entries and no others.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { expandKeys, suitesOf } from '../../src/ipsec/algorithms.js';
import { openBackend } from '../../src/ipsec/open-backend.js';
import { IMSI } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, ip, newClient, startLab, until, xfrmTables } from '../support/hosts.js';
import { assertExitsByItself } from '../support/programs.js';

const XFRM = { ipsec: { backend: 'xfrm' } };
const saId = (spi) => `src ${IPV4.pcscf} dst ${IPV4.ue} proto esp spi ${spi}`;
const addSa = (spi, rest = '') => ip(`xfrm state add ${saId(spi)} enc cbc(aes) 0x${'11'.repeat(16)} ${rest}`.trim());
const kernelSpis = () => [...ip('xfrm state').matchAll(/spi (0x\w+)/g)].map(([, spi]) => Number(spi)).sort();
const spisOf = ({ ue, pcscf }) => [ue.spiC, ue.spiS, pcscf.spiC, pcscf.spiS];

test('kernel entries', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const journal = join(hosts.folder, 'ims-ue/xfrm');

  await t.test('four SAs and four policies, with replay windows and hard lifetimes', async () => {
    const { client, events } = await newClient(hosts, XFRM);
    const lifetimes = () =>
      [...ip('-s xfrm state').matchAll(/expire add: soft 0\(sec\), hard (\d+)/g)].map(([, s]) => +s);
    let temporary;
    client.once('security', () => {
      temporary = lifetimes();
    });
    await client.register();
    await until(() => lifetimes().every((seconds) => seconds >= 3630 && seconds < 3700));
    assert.deepEqual(temporary, [240, 240, 240, 240]);
    assert.deepEqual(xfrmTables(), { states: 4, policies: 4 });
    assert.deepEqual(kernelSpis(), spisOf(events('security')[0]).sort());
    assert.equal(ip('xfrm state').match(/replay-window 32/g).length, 4);
    await client.close();
    assertNothingLeft();
  });

  await t.test('a set that cannot be installed whole is rolled back, and the SA in its way stays', async () => {
    const { client } = await newClient(hosts, XFRM);
    let taken;
    client.once('sip', ({ head }) => {
      taken = Number(/spi-s=(\d+)/.exec(head)[1]);
      addSa(taken);
    });
    await assert.rejects(client.register(), { code: 'ipsec-failure', message: /EEXIST/ });
    assert.deepEqual(kernelSpis(), [taken]);
    ip(`xfrm state delete ${saId(taken)}`);
    assertNothingLeft();
  });

  await t.test(
    'a rollback spares the live SA that it collided with, and the longest lifetime does not wrap',
    async () => {
      const suites = suitesOf();
      const request = { choice: 'xfrm', localAddress: IPV4.ue, suites, stateDirectory: join(hosts.folder, 'ims-ue') };
      const backend = await openBackend(request);
      const sa = (spi, port) => ({
        ...{ spi, direction: 'out', local: { address: IPV4.ue, port }, remote: { address: IPV4.pcscf, port: 5100 } },
        keys: expandKeys(suites[0], { ck: Buffer.alloc(16), ik: Buffer.alloc(16) }, 'us-pc'),
      });
      const live = await backend.install([sa(701, 9001)], 240, assert.fail);
      await assert.rejects(backend.install([sa(702, 9002), sa(701, 9001)], 240, assert.fail), /EEXIST/);
      assert.deepEqual([kernelSpis(), xfrmTables().policies], [[701], 1]);
      await live.setLifetime(2 ** 32 + 29);
      const lifetimes = (ip('-s xfrm state') + ip('-s xfrm policy')).match(/(?<=expire add: soft 0\(sec\), hard )\d+/g);
      assert.deepEqual(lifetimes, ['2147483647', '2147483647']);
      await live.remove();
      assertNothingLeft();
    },
  );

  for (const [what, remove] of Object.entries({
    'one SA is deleted': ({ ue }) => ip(`xfrm state delete ${saId(ue.spiC)}`),
    'the table is flushed': () => ip('xfrm state flush'),
  })) {
    await t.test(`${what} from outside: the client says so and registers again`, async () => {
      const { client, events } = await newClient(hosts, XFRM);
      await client.register();
      remove(events('security')[0]);
      await until(() => events('registered').length === 2);
      assert.equal(events('deregistered')[0].reason, 'sa-lost');
      assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
      await client.close();
      assertNothingLeft();
    });
  }

  await t.test('an ES module exits by itself after close()', () => assertExitsByItself(hosts, 'module', 'xfrm'));

  await t.test('several clients in one process, on both back ends, do not collide', async () => {
    const backends = ['xfrm', 'xfrm', 'xfrm', 'userspace', 'userspace'];
    const all = await Promise.all(backends.map((backend) => newClient(hosts, { ipsec: { backend } })));
    await Promise.all(all.map(({ client }) => client.register()));
    assert.deepEqual(xfrmTables(), { states: 12, policies: 12 });
    for (const { client, events } of all) {
      await client.refresh();
      await client.close();
      assert.equal(events('deregistered')[0].confirmed, true);
    }
    assertNothingLeft();
  });

  await t.test("after a SIGKILL the next start removes the dead client's entries, and no others", async () => {
    const start = async (imei) => {
      const cli = hosts.register('--pcscf', IPV4.pcscf, '--ipsec', 'xfrm', '--imei', imei);
      await until(() => cli.events().some(({ event }) => event === 'registered'));
      return { ...cli, spis: spisOf(cli.events().find(({ event }) => event === 'security')) };
    };
    const [dead, live] = [await start('35111111000001'), await start('35111111000002')];
    addSa(777);
    dead.child.kill('SIGKILL');
    await dead.done;
    assert.deepEqual(kernelSpis(), [777, ...dead.spis, ...live.spis].sort());
    assert.doesNotMatch(
      readdirSync(journal)
        .map((name) => readFileSync(join(journal, name)))
        .join(),
      /key/i,
    );

    const { client, events } = await newClient(hosts, XFRM);
    await client.register();
    await client.close();
    assert.equal(
      events('notice')
        .find(({ code }) => code === 'stale-sas-removed')
        .message.match(/\d+/)[0],
      '4',
    );
    assert.deepEqual(kernelSpis(), [777, ...live.spis].sort());
    assert.equal(xfrmTables().policies, 4);

    live.child.kill();
    assert.equal((await live.done).status, 0);
    assert.equal(live.events().find(({ event }) => event === 'deregistered').confirmed, true);
    ip(`xfrm state delete ${saId(777)}`);
    assertNothingLeft();
    assert.deepEqual(readdirSync(journal), []);
  });

  await t.test('journal format 1 opens; a newer format, or another namespace, is left alone', async () => {
    const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
    const here = { version: 1, boot, namespace: readlinkSync('/proc/self/ns/net') };
    const files = { 801: here, 802: { ...here, version: 2 }, 803: { ...here, namespace: 'net:[1]' } };
    const [local, remote] = [
      { address: IPV4.ue, port: 9001 },
      { address: IPV4.pcscf, port: 5100 },
    ];
    mkdirSync(journal, { recursive: true });
    for (const [spi, file] of Object.entries(files)) {
      addSa(spi, `reqid ${0x49550000 + 9001} sel src ${IPV4.pcscf} dst ${IPV4.ue} proto udp sport 5100 dport 9001`);
      const sas = [{ direction: 'in', spi: Number(spi), local, remote }];
      writeFileSync(join(journal, `${spi}.json`), JSON.stringify({ ...file, sas }));
    }
    writeFileSync(join(journal, 'torn.json'), '{"version":1,"bo');
    const { client } = await newClient(hosts, XFRM);
    await client.register();
    await client.close();
    assert.deepEqual(kernelSpis(), [802, 803]);
    assert.deepEqual(readdirSync(journal).sort(), ['802.json', '803.json', 'torn.json']);
  });

  await t.test("a dead client's SPI and port, now in use from another address, are left alone", async () => {
    const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
    const selector = `sel src 192.0.2.77 dst ${IPV4.pcscf} proto udp sport 9002 dport 5100`;
    const id = `src 192.0.2.77 dst ${IPV4.pcscf} proto esp spi 804`;
    ip(`xfrm state add ${id} enc cbc(aes) 0x${'11'.repeat(16)} reqid ${0x49550000 + 9002} ${selector}`);
    const ends = { local: { address: IPV4.ue, port: 9002 }, remote: { address: IPV4.pcscf, port: 5100 } };
    const file = { version: 1, boot, namespace: readlinkSync('/proc/self/ns/net') };
    writeFileSync(
      join(journal, '804.json'),
      JSON.stringify({ ...file, sas: [{ direction: 'out', spi: 804, ...ends }] }),
    );
    const { client } = await newClient(hosts, XFRM);
    await client.register();
    await client.close();
    assert.deepEqual([kernelSpis().includes(804), readdirSync(journal).includes('804.json')], [true, false]);
  });
});

// The shipped unit under a real systemd, set up with the commands of docs/devices.md, on the kernel's ESP.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { codeBlocks } from '../support/control.js';
import { IMSI, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, IPV6, ip, run, startLab, until, xfrmTables } from '../support/hosts.js';

const UNIT = join(ROOT, 'platforms/linux/system/ims-ue.service');

test('systemd-analyze accepts the unit without a word, and finds it well confined', (t) => {
  const { status, output } = spawnSync('systemd-analyze', ['verify', UNIT], { encoding: 'utf8' });
  assert.deepEqual([status, output.join('')], [0, '']);
  const rating = run('systemd-analyze', 'security', '--offline=true', '--threshold=25', UNIT);
  t.diagnostic(/exposure level.*?[\d.]+ /.exec(rating)[0]);
});

async function boot(hosts) {
  const namespaces = ['--pid', '--cgroup', '--mount-proc', '--kill-child'];
  const script = ['bash', join(ROOT, 'test/support/boot-systemd'), ROOT, process.execPath];
  const machine = hosts.start('unshare', [...namespaces, ...script]);
  hosts.onCleanup(() => machine.child.kill('SIGKILL'));
  const pid = await until(() => {
    assert.equal(machine.status, undefined, machine.stderr);
    const parent = machine.child.pid;
    const first = spawnSync('pgrep', ['--parent', String(parent)], { encoding: 'utf8' }).stdout.trim();
    return first && existsSync(`/proc/${first}/root/run/systemd/private`) && first;
  });
  const enter = [
    '--target',
    pid,
    '--mount',
    '--pid',
    '--cgroup',
    'env',
    '-i',
    'PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin',
  ];
  const attempt = (script) => hosts.start('nsenter', [...enter, 'sh', '-ec', script]).done;
  const inside = (path) => `/proc/${pid}/root${path}`;
  async function sh(script) {
    const { status, stdout, stderr } = await attempt(script);
    const log = existsSync(inside('/run/log.txt')) ? readFileSync(inside('/run/log.txt'), 'utf8') : '';
    assert.equal(status, 0, `${script}\n${stdout}${stderr}${log}`);
    return stdout.trim();
  }
  return { sh, attempt, inside };
}

test('the service', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts);
  const { sh, attempt, inside } = await boot(hosts);
  const property = (name) => sh(`systemctl show --value --property=${name} ims-ue`);
  const registeredFrom = (address) =>
    until(async () => (await property('StatusText')).endsWith(` from ${address}`), address);
  const assertReachable = async () => assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
  const configure = (lines) =>
    writeFileSync(inside('/etc/ims-ue/config.yaml'), `version: 1\nsim: sim.json\ninterface: ue0\n${lines}`);
  const override = async (...lines) => {
    await sh('mkdir -p /etc/systemd/system/ims-ue.service.d');
    // There is no journal here.
    const text = ['[Service]', 'StandardOutput=append:/run/log.txt', ...lines].join('\n');
    writeFileSync(inside('/etc/systemd/system/ims-ue.service.d/override.conf'), text);
    await sh('systemctl daemon-reload');
  };
  const step = (word) => codeBlocks('devices.md', 'sh').find((block) => block.includes(word));

  await t.test('set up as the guide says, it registers as its own user', async () => {
    await sh(step('systemd-sysusers'));
    writeFileSync(inside('/etc/ims-ue/sim.json'), JSON.stringify(SUBSCRIBER), { mode: 0o400 });
    await sh('chown ims-ue /etc/ims-ue/sim.json');
    configure(`pcscf: ${IPV6.pcscf}`);
    await override();
    await sh(step('systemctl enable'));
    await registeredFrom(IPV6.ue);
    const withoutTime = (text) => text.replace(/since .*/, '').trim();
    const promised = codeBlocks('devices.md', '').at(-1).replace('$ ims-ue status', '');
    assert.equal(withoutTime(await sh('ims-ue status')), withoutTime(promised));
    const facts = await sh(`cat /proc/${await property('MainPID')}/status`);
    assert.match(facts, new RegExp(`^Uid:(\t${await sh('id -u ims-ue')}){4}$`, 'm'));
    assert.match(facts, /^CapEff:\t0+3000\nCapBnd:\t0+3000\n.*^NoNewPrivs:\t1\nSeccomp:\t2$/ms);
    assert.equal(await sh('stat -c "%a %U %G" /run/ims-ue/control.sock'), '660 ims-ue ims-ue');
    await assertReachable();
  });

  await t.test('another user is refused, and a member of the group is not', async () => {
    const statusAs = (groups) => attempt(`setpriv --reuid=nobody --regid=nogroup ${groups} ims-ue status`);
    assert.match((await statusAs('--clear-groups')).stderr, /daemon-access-denied/);
    assert.equal((await statusAs('--groups=ims-ue')).status, 0);
  });

  await t.test('the confinement allows ESP in user space, with its TUN device', async () => {
    configure(`pcscf: ${IPV4.pcscf}\ntransport: tcp\nipsec: { backend: userspace }`);
    await sh('chmod 666 /dev/net/tun; systemctl restart ims-ue');
    await registeredFrom(IPV4.ue);
    assert.match(ip('link'), /imsesp/);
  });

  await t.test('with CAP_NET_ADMIN alone, it survives an address change', async () => {
    configure(`pcscf: ${IPV4.pcscf}`);
    await override(
      'AmbientCapabilities=~CAP_NET_RAW',
      'CapabilityBoundingSet=~CAP_NET_RAW',
      'WatchdogSec=8',
      'RestartSec=0',
    );
    await sh('systemctl restart ims-ue');
    await registeredFrom(IPV4.ue);
    assert.match(await sh(`cat /proc/${await property('MainPID')}/status`), /^CapEff:\t0+1000$/m);
    ip(`address delete ${IPV4.ue}/24 dev ue0`);
    ip('address add 192.0.2.3/24 dev ue0');
    await registeredFrom('192.0.2.3');
    assert(!ip('xfrm state').includes(`${IPV4.ue} `));
    await assertReachable();
  });

  await t.test('it feeds the watchdog, which replaces it when it hangs', async () => {
    const [pid, fed] = [await property('MainPID'), await property('WatchdogTimestampMonotonic')];
    await until(async () => (await property('WatchdogTimestampMonotonic')) !== fed);
    assert.equal(await property('MainPID'), pid);
    await sh(`kill -STOP ${pid}`);
    await until(async () => (await property('NRestarts')) === '1' && (await property('SubState')) === 'running');
    await registeredFrom('192.0.2.3');
    assert.equal(xfrmTables().states, 4);
    await assertReachable();
  });

  await t.test('stopped, it de-registers and leaves nothing', async () => {
    await sh('systemctl stop ims-ue');
    assert.deepEqual([await property('Result'), await property('ExecMainStatus')], ['success', '0']);
    assert.deepEqual(await lab.bindings(), []);
    assertNothingLeft();
  });

  await t.test('a wrong configuration fails the start, and is not tried again', async () => {
    configure('pscsf: 192.0.2.1');
    assert.notEqual((await attempt('systemctl start ims-ue')).status, 0);
    assert.deepEqual([await property('ActiveState'), await property('ExecMainStatus')], ['failed', '2']);
    assert.match(await sh('cat /run/log.txt'), /Did you mean pcscf/);
  });
});

// The shipped unit under a real systemd, set up with the commands of docs/devices.md, on the kernel's ESP.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { codeBlocks } from '../support/control.js';
import { IMSI, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, IPV6, ip, startLab, until, xfrmTables } from '../support/hosts.js';

async function boot(hosts) {
  const namespaces = ['--pid', '--cgroup', '--mount-proc', '--kill-child'];
  const script = ['bash', join(ROOT, 'test/support/boot-systemd'), ROOT, process.execPath];
  const machine = hosts.start('unshare', [...namespaces, ...script]);
  hosts.onCleanup(() => machine.child.kill('SIGKILL'));
  const pid = await until(() => {
    assert.equal(machine.status, undefined, machine.stderr);
    const parent = machine.child.pid;
    const first = readFileSync(`/proc/${parent}/task/${parent}/children`, 'utf8').trim();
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
  const [lab, { sh, attempt, inside }] = await Promise.all([startLab(hosts), boot(hosts)]);
  const properties = async () =>
    Object.fromEntries((await sh('systemctl show ims-ue')).split('\n').map((line) => line.split(/=(.*)/)));
  const factsOf = (pid) => readFileSync(inside(`/proc/${pid}/status`), 'utf8');
  const log = () => readFileSync(inside('/run/log.txt'), 'utf8');
  // From the log, since starting a process to ask is slow in a guest.
  const registrations = (count) => until(() => log().match(/^Registered as/gm)?.length === count);
  const assertReachable = async () => assert.equal(await lab.request(IMSI, { method: 'OPTIONS' }), 200);
  const configure = (lines) =>
    writeFileSync(inside('/etc/ims-ue/config.yaml'), `version: 1\nsim: sim.json\ninterface: ue0\n${lines}`);
  const override = (...lines) => {
    const folder = inside('/etc/systemd/system/ims-ue.service.d');
    mkdirSync(folder, { recursive: true });
    // There is no journal here.
    writeFileSync(
      join(folder, 'override.conf'),
      ['[Service]', 'StandardOutput=append:/run/log.txt', ...lines].join('\n'),
    );
  };
  const step = (word) => codeBlocks('devices.md', 'sh').find((block) => block.includes(word));

  await t.test('set up as the guide says, it registers as its own user', async () => {
    await sh(step('systemd-sysusers'));
    writeFileSync(inside('/etc/ims-ue/sim.json'), JSON.stringify(SUBSCRIBER), { mode: 0o400 });
    configure(`pcscf: ${IPV6.pcscf}`);
    override();
    await sh(`chown ims-ue /etc/ims-ue/sim.json\n${step('systemctl enable')}`);
    await registrations(1);
    const withoutTime = (text) => text.replace(/since .*/, '').trim();
    const promised = codeBlocks('devices.md', '').at(-1).replace('$ ims-ue status', '');
    assert.equal(withoutTime(await sh('ims-ue status')), withoutTime(promised));
    const { MainPID, UID } = await properties();
    assert.match(factsOf(MainPID), new RegExp(`^Uid:(\t${UID}){4}$`, 'm'));
    assert(Number(UID) > 0);
    assert.match(factsOf(MainPID), /^CapEff:\t0+3000\nCapBnd:\t0+3000\n.*^NoNewPrivs:\t1\nSeccomp:\t2$/ms);
  });

  await t.test('another user is refused, and a member of the group is not', async () => {
    const [example] = codeBlocks('daemon.md', 'sh');
    const askAs = (groups) =>
      attempt(example.replace('socat', `setpriv --reuid=nobody --regid=nogroup ${groups} socat`));
    assert.match((await askAs('--clear-groups')).stderr, /Permission denied/);
    assert.deepEqual(JSON.parse((await askAs('--groups=ims-ue')).stdout).result, []);
  });

  await t.test('the confinement allows ESP in user space, with its TUN device', async () => {
    configure(`pcscf: ${IPV4.pcscf}\ntransport: tcp\nipsec: { backend: userspace }`);
    await sh('systemctl restart ims-ue');
    await registrations(2);
    assert.match(ip('link'), /imsesp/);
  });

  await t.test('with CAP_NET_ADMIN alone, it survives an address change and feeds the watchdog', async () => {
    configure(`pcscf: ${IPV4.pcscf}`);
    override(
      'AmbientCapabilities=~CAP_NET_RAW',
      'CapabilityBoundingSet=~CAP_NET_RAW',
      'WatchdogSec=30',
      'RestartSec=0',
    );
    await sh('systemctl daemon-reload; systemctl restart ims-ue');
    const before = await properties();
    assert.match(factsOf(before.MainPID), /^CapEff:\t0+1000$/m);
    await registrations(3);
    ip(`address delete ${IPV4.ue}/24 dev ue0`);
    ip('address add 192.0.2.3/24 dev ue0');
    await registrations(4);
    assert(!ip('xfrm state').includes(`${IPV4.ue} `));
    await assertReachable();
    const after = await until(async () => {
      const now = await properties();
      return now.WatchdogTimestampMonotonic !== before.WatchdogTimestampMonotonic && now;
    });
    assert.equal(after.MainPID, before.MainPID);
    assert.match(after.StatusText, /^registered as .* from 192\.0\.2\.3$/);
  });

  await t.test('killed, it comes back and clears its old SAs away', async () => {
    await sh('systemctl kill --signal=KILL ims-ue');
    await registrations(5);
    assert.equal(xfrmTables().states, 4);
    await assertReachable();
  });

  await t.test('stopped, it de-registers and leaves nothing', async () => {
    await sh('systemctl stop ims-ue');
    assert.equal((await properties()).Result, 'success');
    assert.deepEqual(await lab.bindings(), []);
    assertNothingLeft();
  });

  await t.test('a wrong configuration fails the start, and is not tried again', async () => {
    configure('pscsf: 192.0.2.1');
    assert.notEqual((await attempt('systemctl start ims-ue')).status, 0);
    const { ActiveState, ExecMainStatus } = await properties();
    assert.deepEqual([ActiveState, ExecMainStatus], ['failed', '2']);
    assert.match(log(), /Did you mean pcscf/);
  });
});

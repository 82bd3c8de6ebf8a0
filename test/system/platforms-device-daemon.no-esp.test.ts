// The daemon as an ordinary user, with ESP in user space. The guest test has systemd and the kernel's ESP.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { VirtualCard, VirtualModem } from 'ims-ue/lab';
import { babble, similarity } from '../support/audio.js';
import { PIN } from '../support/cards.js';
import { codeBlocks, openControl, requestLine } from '../support/control.js';
import { IDENTITIES, IMSI, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, ip, remote, run, until } from '../support/hosts.js';

const [OWNER, MEMBER, STRANGER] = [61001, 61002, 61003];
const CAPABILITIES = ['inh-caps', 'ambient-caps', 'bounding-set'].map((set) => `--${set}=-all,+net_admin,+net_raw`);
const UNIT = join(ROOT, 'platforms/linux/system/ims-ue.service');
const OWN_NUMBER = IDENTITIES[1].slice('tel:'.length);
/** The checkout and Node may lie where only root can look, so they are shown at an open place too. */
const SHOW_PACKAGE = 'mount --bind "$1" package && mount --bind "$2" node && shift 2 && exec "$@"';

async function newDevice(t) {
  const hosts = await createHosts(t);
  // In memory, since a guest's files on its host cannot have owners of their own.
  const folder = mkdtempSync('/dev/shm/ims-ue-test-');
  t.after(() => rmSync(folder, { recursive: true }));
  chmodSync(folder, 0o755);
  chownSync(folder, OWNER, OWNER);
  mkdirSync(join(folder, 'package'));
  writeFileSync(join(folder, 'node'), '');
  const socket = join(folder, 'control.sock');

  const write = (name, text) => {
    writeFileSync(join(folder, name), text, { mode: 0o400 });
    chownSync(join(folder, name), OWNER, OWNER);
  };
  const runAs = (user, privileges, ...args) => {
    const show = ['--mount', 'sh', '-c', SHOW_PACKAGE, 'sh', ROOT, process.execPath];
    const become = ['setpriv', `--reuid=${user}`, `--regid=${user}`, '--no-new-privs', ...privileges];
    return hosts.start('unshare', [...show, ...become, './node', 'package/dist/cli.js', ...args], { cwd: folder });
  };
  const status = (user, groups = '--clear-groups') => runAs(user, [groups], 'status', '--socket', socket).done;
  async function start(config, capabilities = CAPABILITIES) {
    write('config.json', JSON.stringify({ version: 1, socket, stateDirectory: 'state', ...config }));
    const daemon = runAs(OWNER, ['--clear-groups', ...capabilities], 'daemon', '--config', 'config.json');
    await until(() => daemon.stdout.includes('Listening') || daemon.status !== undefined);
    assert.equal(daemon.status, undefined, daemon.stderr);
    const control = await openControl(socket);
    const reach = (wanted) => until(async () => (await control.ask('status')).state === wanted, wanted);
    const stop = () => daemon.child.kill('SIGTERM') && daemon.done;
    return { daemon, control, reach, stop };
  }
  write('sim.json', JSON.stringify(SUBSCRIBER));
  const lab = remote(hosts, 'daemon-lab.js');
  const numbers = await lab.start({ address: IPV4.pcscf, subscribers: [SUBSCRIBER], stateDirectory: hosts.folder });
  return { hosts, folder, socket, lab, ...numbers, write, runAs, status, start };
}

const bindingsAt = async (lab, address) =>
  (await lab.bindings()).filter((each) => JSON.stringify(each).includes(`${address}:`));

test('the daemon, as an ordinary user', async (t) => {
  const { hosts, folder, socket, lab, smsc, echo, runAs, status, start } = await newDevice(t);
  const config = { sim: 'sim.json', pcscf: IPV4.pcscf, interface: 'ue0', sms: { smsc }, calls: { codecs: ['PCMA'] } };
  const { daemon, control, reach, stop } = await start(config);
  const { ask, events } = control;
  const callEvent = (state, id = undefined) =>
    until(() => events('call.state').find((call) => call.state === state && (id ?? call.id) === call.id));

  await t.test('it registers with two capabilities and no more', async () => {
    await reach('registered');
    const facts = readFileSync(`/proc/${daemon.child.pid}/status`, 'utf8');
    assert.match(facts, new RegExp(`^Uid:(\t${OWNER}){4}$`, 'm'));
    assert.match(facts, /^CapEff:\t0+3000\nCapBnd:\t0+3000$/m);
    assert.deepEqual((await ask('status')).ipsec, { backend: 'userspace', alg: 'hmac-sha-1-96', ealg: 'aes-cbc' });
  });

  await t.test('its owner and its group get the status, and another user is refused', async () => {
    const [owner, member, stranger] = await Promise.all([
      status(OWNER),
      status(MEMBER, `--groups=${OWNER}`),
      status(STRANGER),
    ]);
    assert.deepEqual([owner.status, member.status, stranger.status], [0, 0, 1]);
    assert.match(member.stdout, /^State +registered since.*Address +192\.0\.2\.2\n.*\(userspace\)/s);
    assert.match(stranger.stderr, /daemon-access-denied/);
  });

  await t.test('a second daemon stops without sending anything', async () => {
    const second = await runAs(
      OWNER,
      ['--clear-groups', ...CAPABILITIES],
      'daemon',
      '--config',
      'config.json',
      '--trace',
    ).done;
    assert.match(second.stderr, /Another daemon is listening/);
    assert.deepEqual([second.status, second.stdout], [1, '']);
  });

  await t.test('with nobody subscribed, an SMS is kept and a caller gets 480', async () => {
    await lab.sendSms(IMSI, { from: '+15550001', content: 'While you were out' });
    const [{ id, text }] = await ask('sms.inbox');
    assert.equal(text, 'While you were out');
    await lab.dial(OWN_NUMBER);
    assert.equal((await lab.callEnded()).status, 480);
    assert.equal((await ask('subscribe')).state, 'registered');
    await until(() => events('sms.message').some((message) => message.id === id));
    assert.deepEqual([await ask('sms.remove', { id }), await ask('sms.inbox')], [true, []]);
  });

  await t.test('it sends text and data, and tells of messages and reports', async () => {
    const { references } = await ask('sms.send', { to: OWN_NUMBER, text: 'Grüße 🙂', statusReport: true });
    await ask('sms.send', { to: OWN_NUMBER, data: 'AP8K' });
    await until(() => events('sms.message').length === 3 && events('sms.report').length === 1);
    assert.deepEqual(
      events('sms.message').map(({ text, data }) => text ?? data),
      ['While you were out', 'Grüße 🙂', 'AP8K'],
    );
    assert.deepEqual([events('sms.report')[0].reference], references);
  });

  await t.test("the manual's Python hears its own speech from the echo number", async () => {
    const [sent, heard] = [join(folder, 'sent.pcm'), join(folder, 'heard.pcm')];
    writeFileSync(sent, babble(2));
    const python = await hosts.start('python3', ['-c', codeBlocks('daemon.md', 'python')[0], socket, echo, sent, heard])
      .done;
    assert.equal(python.status, 0, python.stderr);
    const score = similarity(readFileSync(sent), readFileSync(heard));
    t.diagnostic(`Similarity of the echo: ${score.toFixed(2)}`);
    assert(score > 0.6, `${score}`);
  });

  await t.test('digits, hold, and audio that the newest connection takes over', async () => {
    const { id } = await ask('call.dial', { to: echo });
    await callEvent('active', id);
    await ask('call.sendDtmf', { id, digits: '5' });
    await until(() => events('call.dtmf').some(({ digit }) => digit === '5'));
    await ask('call.hold', { id });
    assert.equal(events('call.state').at(-1).isHeld, true);
    assert.match((await status(OWNER)).stdout, /^Call .* to \+\d+, active, on hold, PCMA$/m);
    await ask('call.resume', { id });
    const listen = async () => {
      const audio = connect(socket).end(requestLine('call.audio', { id })).resume();
      const closed = once(audio, 'close');
      await until(() => audio.bytesRead > 6400);
      return { closed };
    };
    const [first, second] = [await listen(), await listen()];
    await first.closed;
    await ask('call.hangUp', { id });
    await second.closed;
    await assert.rejects(ask('call.hold', { id }), ({ data }) => data.code === 'call-ended');
  });

  await t.test('it answers a call, and transfers it', async () => {
    await lab.dial(OWN_NUMBER);
    const { id, remote: caller } = await callEvent('incoming');
    assert.equal(caller.number, '+15550000007');
    await ask('call.answer', { id });
    await callEvent('active', id);
    await ask('call.transfer', { id, to: echo });
    await until(() => events('call.ended').some((call) => call.id === id));
  });

  await t.test('it follows the address as it goes and another comes', async () => {
    ip(`address delete ${IPV4.ue}/24 dev ue0`);
    await reach('suspended');
    const waiting = await status(OWNER);
    assert.match(waiting.stdout, /^Because .*\[no-route\]\nNext +Bring up the IMS bearer/m);
    assert.equal(waiting.status, 1);
    ip('address add 192.0.2.3/24 dev ue0');
    await until(() => events('registered').some(({ localAddress }) => localAddress === '192.0.2.3'));
    await lab.sendSms(IMSI, { from: '+15550001', content: 'At the new address' });
    assert.equal((await ask('status')).error, undefined);
  });

  await t.test('rejected, it stays to say why, and registers when asked', async () => {
    await until(() => lab.hasNotified('192.0.2.3'));
    await lab.terminate(IMSI, 'rejected');
    await reach('idle');
    assert.equal((await ask('status')).error.code, 'rejected');
    await ask('register');
    await reach('registered');
    await ask('deregister');
    assert.deepEqual(await bindingsAt(lab, '192.0.2.3'), []);
    await ask('register');
    await reach('registered');
  });

  await t.test('SIGTERM hangs up, de-registers and leaves nothing', async () => {
    const { id } = await ask('call.dial', { to: echo });
    await callEvent('active', id);
    assert.equal((await bindingsAt(lab, '192.0.2.3')).length, 1);
    assert.equal((await stop()).status, 0, daemon.stderr);
    await control.closed;
    assert.deepEqual([events('call.ended').at(-1).id, events('deregistered').at(-1).confirmed], [id, true]);
    assert.deepEqual(await bindingsAt(lab, '192.0.2.3'), []);
    assert(!existsSync(socket));
    assertNothingLeft();
    assert.doesNotMatch(daemon.stdout + daemon.stderr, new RegExp(`${SUBSCRIBER.k}|Grüße|15550000007`));
  });

  await t.test('the inbox outlasts a restart, and a missing capability is named', async () => {
    const { control, reach, stop } = await start(config, []);
    await reach('waiting');
    const { error, retryAt } = await control.ask('status');
    assert.deepEqual([error.code, typeof retryAt], ['ipsec-permission', 'string']);
    assert.equal((await control.ask('sms.inbox'))[0].text, 'Grüße 🙂');
    assert.equal((await stop()).status, 0);
  });
});

test('started before the bearer', async (t) => {
  const { hosts, folder, write, start } = await newDevice(t);
  const rename = (from, to) => ip(`link set ${from} down`, `link set ${from} name ${to}`, `link set ${to} up`);

  await t.test('it waits for the modem, with its locked SIM, and for the interface to appear', async () => {
    const modem = await VirtualModem.start({ card: new VirtualCard(SUBSCRIBER, { pin: PIN }), pcscf: [IPV4.pcscf] });
    hosts.onCleanup(() => modem.close());
    chownSync(modem.device, OWNER, OWNER);
    write('pin', `${PIN}\n`);
    const port = join(folder, 'ttyUSB2');
    const { daemon, control, reach, stop } = await start({
      sim: { source: `at:${port}`, pinFile: 'pin' },
      interface: 'ims0',
    });
    const waitsFor = (code) =>
      until(async () => {
        const { state, error } = await control.ask('status');
        assert.notEqual(state, 'waiting', 'it must not back off from what never reached the network');
        return state === 'suspended' && error.code === code;
      });
    await waitsFor('reader-absent');
    symlinkSync(modem.device, port);
    await waitsFor('no-route');
    rename('ue0', 'ims0');
    await reach('registered')
      .finally(stop)
      .finally(() => rename('ims0', 'ue0'));
    assert(!(daemon.stdout + daemon.stderr).includes(PIN));
  });

  await t.test('it takes its P-CSCF from the script that brings the bearer up', async () => {
    const { control, reach } = await start({ sim: 'sim.json', pcscf: '198.51.100.1' });
    await control.ask('subscribe');
    await reach('suspended');
    await control.ask('update', { pcscf: IPV4.pcscf });
    assert.notEqual((await control.ask('status')).state, 'suspended');
    await reach('registered');
  });
});

test('systemd-analyze accepts the unit without a word, and finds it well confined', (t) => {
  const { status, output } = spawnSync('systemd-analyze', ['verify', UNIT], { encoding: 'utf8' });
  assert.deepEqual([status, output.join('')], [0, '']);
  const rating = run('systemd-analyze', 'security', '--offline=true', '--threshold=25', UNIT);
  t.diagnostic(/exposure level.*?[\d.]+ /.exec(rating)[0]);
});

// ESP runs in user space here, since User-mode Linux takes minutes over this many writes to disk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Sms } from 'ims-ue/sms';
import { IMSI } from '../support/fixtures.js';
import { CLI, createHosts, IPV4, newClient, run, startLab, until } from '../support/hosts.js';

const COUNT = 1000;

/** Loses 2% of the packets in one direction, by netem or nftables: no test kernel is sure to have both. Returns a counter. */
function lose(host, device) {
  try {
    host.run('tc', 'qdisc', 'add', 'dev', device, 'root', 'netem', 'loss', '2%');
    return () => Number(/dropped (\d+)/.exec(host.run('tc', '-s', 'qdisc', 'show', 'dev', device))[1]);
  } catch {
    const rule = `iif ${device} numgen random mod 50 0 counter drop`;
    host.run('nft', `table ip loss { chain in { type filter hook prerouting priority 0; ${rule}; }; }`);
    return () => Number(/packets (\d+)/.exec(host.run('nft', 'list table ip loss'))[1]);
  }
}

test(`${COUNT} SMS over IPsec, across re-authentications, loss and a SIGKILL: none lost, none stored twice`, async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'userspace' } });
  const counters = [lose({ run }, 'ue0'), lose(hosts.core, 'core0')];
  const flags = ['--sim', hosts.simFile, '--pcscf', IPV4.pcscf, '--ipsec', 'userspace', '--json'];
  const runs = [];
  const listen = () => runs.push(hosts.start(process.execPath, [CLI, 'sms', 'listen', ...flags]));
  const eventsOf = (name) => runs.flatMap((each) => each.events()).filter(({ event }) => event === name);
  const setsInUse = () => eventsOf('security').filter(({ state }) => state === 'established').length;
  const reach = (count) => until(async () => (await lab.acknowledged()) >= count, `${count} acknowledgements`);

  // Every tenth has two parts.
  const texts = Array.from({ length: COUNT }, (_, index) => `Number ${index}`.padEnd(index % 10 ? 0 : 200, '.'));
  listen();
  await until(() => eventsOf('registered').length > 0);
  const unsent = texts.map((content) => ({ from: 'Lab', content }));
  for (let hundreds = 0; unsent.length > 0; hundreds++) {
    const setsBefore = setsInUse();
    if (hundreds === 4) {
      await lab.queueSms(IMSI, unsent.splice(0, 100));
      await reach(401);
      runs[0].child.kill('SIGKILL');
      await runs[0].done;
      assert((await lab.acknowledged()) < 500, 'it was killed in mid-stream');
      listen();
    } else {
      // The refresh comes after a second, in the middle of this hundred.
      await lab.reauthenticate(IMSI, 2);
      for (let tens = 0; tens < 10; tens++, await sleep(150)) await lab.queueSms(IMSI, unsent.splice(0, 10));
    }
    await until(() => setsInUse() > setsBefore, 'new SAs');
    await reach(COUNT - unsent.length);
  }
  await until(() => new Set(eventsOf('sms').map(({ text }) => text)).size === COUNT);
  runs[1].child.kill();
  await runs[1].done;

  const { client } = await newClient(hosts);
  const stored = await new Sms(client).inbox();
  assert.deepEqual(stored.map(({ text }) => text).sort(), texts.sort());
  const repeats = eventsOf('sms').length - COUNT;
  assert(repeats <= 1, 'only the one that was being told at the crash may be told again');
  const dropped = counters.map((count) => count());
  const reauthentications = eventsOf('refreshed').length;
  assert(setsInUse() >= reauthentications + runs.length, 'each refresh brought new SAs');
  assert(
    dropped.every(Boolean) && reauthentications >= 2,
    `${dropped} dropped, ${reauthentications} re-authentications`,
  );
  t.diagnostic(
    `${reauthentications} re-authentications, ${dropped.join(' + ')} packets dropped, ${repeats} told twice`,
  );
});

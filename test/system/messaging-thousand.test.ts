import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Sms } from 'ims-ue/sms';
import { IMSI } from '../support/fixtures.js';
import { CLI, createHosts, IPV4, newClient, run, startLab, until, xfrmTables } from '../support/hosts.js';

const COUNT = 1000;
const lossOn = (device) => ['tc', 'qdisc', 'add', 'dev', device, 'root', 'netem', 'loss', '2%'];

test(`${COUNT} SMS over IPsec, across re-authentications, loss and a SIGKILL: none lost, none stored twice`, async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { challengeAlways: true, ipsec: { backend: 'xfrm' } });
  run(...lossOn('ue0'));
  hosts.core.run(...lossOn('core0'));
  const flags = ['--sim', hosts.simFile, '--pcscf', IPV4.pcscf, '--ipsec', 'xfrm', '--json'];
  const runs = [];
  const listen = () => runs.push(hosts.start(process.execPath, [CLI, 'sms', 'listen', ...flags]));
  const eventsOf = (name) => runs.flatMap((each) => each.events()).filter(({ event }) => event === name);
  const setsInUse = () => eventsOf('security').filter(({ state }) => state === 'established').length;
  const reach = (count) => until(async () => (await lab.acknowledged()) >= count, `${count} acknowledgements`);

  // Every tenth has two parts.
  const texts = Array.from({ length: COUNT }, (_, index) => `Number ${index}`.padEnd(index % 10 ? 0 : 200, '.'));
  listen();
  await until(() => eventsOf('registered').length > 0);
  await lab.queueSms(
    IMSI,
    texts.map((content) => ({ from: 'Lab', content })),
  );
  for (let done = 100; done < COUNT; done += 100) {
    await reach(done);
    if (done === 400) {
      runs[0].child.kill('SIGKILL');
      await runs[0].done;
      assert((await lab.acknowledged()) < COUNT, 'it was killed in mid-stream');
      listen();
    } else await lab.reauthenticate(IMSI, 2);
  }
  await reach(COUNT);
  await until(() => new Set(eventsOf('sms').map(({ text }) => text)).size === COUNT);
  runs[1].child.kill();
  await runs[1].done;

  const { client } = await newClient(hosts);
  const stored = await new Sms(client).inbox();
  assert.deepEqual(stored.map(({ text }) => text).sort(), texts.sort());
  const repeats = eventsOf('sms').length - COUNT;
  assert(repeats <= 1, 'only the one that was being told at the crash may be told again');
  const dropped = Number(/dropped (\d+)/.exec(run('tc', '-s', 'qdisc', 'show', 'dev', 'ue0'))[1]);
  const reauthentications = setsInUse() - eventsOf('registered').length;
  assert(dropped > 0 && reauthentications >= 2, `${dropped} dropped, ${reauthentications} re-authentications`);
  assert.deepEqual(xfrmTables(), { states: 0, policies: 0 });
  t.diagnostic(`${reauthentications} re-authentications, ${dropped} of our packets dropped, ${repeats} told twice`);
});

// MESSAGE with baresip through Kamailio, and PUBLISH and SUBSCRIBE against Kamailio's presence module.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Events } from 'ims-ue/events';
import { Messages } from 'ims-ue/message';
import { startBaresip } from '../support/baresip.js';
import { ACCOUNT } from '../support/fixtures.js';
import { createHosts, newClient, until } from '../support/hosts.js';
import { startProxy } from '../support/kamailio.js';

const phone = (hosts, impu, options) => newClient(hosts, { sim: undefined, account: { ...ACCOUNT, impu }, ...options });

for (const transport of ['udp', 'tcp']) {
  test(`MESSAGE both ways with baresip, over ${transport}`, async (t) => {
    const hosts = await createHosts(t);
    await startProxy(hosts);
    const bob = await startBaresip(hosts, { contacts: [ACCOUNT.impu] });
    const { client } = await phone(hosts, ACCOUNT.impu, { transport });
    const received = [];
    const messages = new Messages(client).on('message', (message) => received.push(message));
    await client.register();

    assert.deepEqual(await messages.send('bob@example.org', 'Grüße 👋'), { status: 200 });
    await until(() => bob.output().includes(`${ACCOUNT.impu}: "Grüße 👋"`));
    await bob.command('message', 'Zurück 🙂');
    const { from, to, text } = await until(() => received[0]);
    assert.deepEqual([from.uri, from.isAsserted, to, text], [bob.uri, false, ACCOUNT.impu, 'Zurück 🙂']);
    await assert.rejects(messages.send('nobody@example.org', 'Hello'), { code: 'not-delivered', status: 404 });
  });
}

test("Kamailio's presence module", async (t) => {
  const hosts = await createHosts(t);
  await startProxy(hosts, { presence: true });
  const [alice, carol] = [await phone(hosts, ACCOUNT.impu), await phone(hosts, 'sip:carol@example.org')];
  const [publisher, watcher] = [new Events(alice.client), new Events(carol.client)];
  await Promise.all([alice.client.register(), carol.client.register()]);
  const sent = ({ events }, method, pattern) =>
    events('sip').filter(({ summary, head, body }) => summary === method && pattern.test(head + Buffer.from(body)));

  await t.test('presence is published, changed, refreshed and removed, and a watcher sees it', async () => {
    const watch = await watcher.watchPresence(ACCOUNT.impu, { expires: 4 });
    const publication = await publisher.publishPresence({ isOpen: true, note: 'Tea & <cake>' }, { expires: 4 });
    await until(() => watch.state?.isOpen);
    assert.deepEqual(watch.state, { isOpen: true, note: 'Tea & <cake>' });
    await publication.update({ isOpen: true, note: 'Back' });
    await until(() => watch.state.note === 'Back');

    await until(() => sent(alice, 'PUBLISH', /SIP-If-Match(?!.*<presence)/s).length >= 2);
    await until(() => sent(carol, 'SUBSCRIBE', /CSeq: 3 .*Event: presence/s).length > 0);
    assert.equal(sent(alice, 'PUBLISH', /<presence/).length, 2, 'no refresh met a 412');
    assert.equal(sent(carol, 'SUBSCRIBE', /CSeq: 1 .*Event: presence/s).length, 1, 'it is still the first dialog');
    await publication.remove();
    await until(() => !watch.state.isOpen);
    await watch.stop();
  });

  await t.test('message waiting, published as any other package is', async () => {
    const watch = await publisher.watchMessageWaiting();
    const body = 'Messages-Waiting: yes\r\nVoice-Message: 2/8 (1/0)\r\n';
    await publisher.publish('message-summary', { contentType: 'application/simple-message-summary', body });
    await until(() => watch.state?.isWaiting);
    assert.deepEqual(watch.state.counts, { voice: { new: 2, old: 8, newUrgent: 1, oldUrgent: 0 } });
  });

  await t.test('a package that it lacks is refused', async () => {
    await assert.rejects(watcher.subscribe('conference'), { status: 489 });
  });
});

// The virtual card in vpcd, through a real pcscd and the smartcard package.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { openSim } from 'ims-ue';
import { VirtualCard, VirtualReader } from 'ims-ue/lab';
import { ACCEPTED, challenge, ICCID, ISIM_SUBSCRIBER, PIN, tracedCard, VERIFY_WITH_PIN } from '../support/cards.js';
import { IMPI, IMSI, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { CLI, createHosts, startLab, until } from '../support/hosts.js';
import { slots, smartcard, startPcscd } from '../support/pcscd.js';
import { checkContract, checkRegistrationAndRemoval, cli } from '../support/sim-checks.js';

const SECOND_SLOT = 35964;

/** Puts a card, or none, into the second slot, and waits for pcscd to see it. The first slot stays empty. */
function secondSlot(hosts) {
  const reader = new VirtualReader({ port: SECOND_SLOT });
  hosts.onCleanup(() => reader.remove());
  return async (card) => {
    await reader.remove();
    await until(() => slots()[1] === false);
    if (!card) return;
    await reader.insert(card);
    await until(() => slots()[1]);
  };
}

test('no pcscd, no reader, no card, the wrong reader and a locked card are told apart', async (t) => {
  const hosts = await createHosts(t);
  const read = async (name = 'pcsc') => (await openSim(name)).readProfile();
  await assert.rejects(read(), { code: 'pcsc-unavailable' });
  await assert.rejects(new VirtualReader().insert(tracedCard()), { code: 'reader-absent', hint: /vsmartcard-vpcd/ });
  const bare = await startPcscd(hosts, { withReader: false });
  await assert.rejects(read(), { code: 'reader-absent' });
  await bare.stop();
  await startPcscd(hosts);
  await assert.rejects(read(), { code: 'sim-absent' });
  await secondSlot(hosts)(tracedCard(SUBSCRIBER, { pin: PIN }));
  await assert.rejects(read(), { code: 'pin-required', triesLeft: 3 });
  await assert.rejects(read('pcsc:00 01'), { code: 'pin-required' });
  await assert.rejects(read('pcsc:Virtual PCD 00 00'), { code: 'sim-absent' });
  await assert.rejects(read('pcsc:Omnikey'), { code: 'reader-absent', message: /"Virtual PCD 00 01"/ });
});

test('a card in a reader', async (t) => {
  const hosts = await createHosts(t);
  let [lab, pcscd] = await Promise.all([startLab(hosts, { subscribers: [ISIM_SUBSCRIBER] }), startPcscd(hosts)]);
  const load = secondSlot(hosts);
  const presenceOf = (card) => (isPresent) => load(isPresent ? card : undefined);

  await t.test('registers over IPsec, ends when pulled, and comes back', async () => {
    const card = tracedCard(ISIM_SUBSCRIBER, { pin: PIN });
    await load(card);
    const env = { IMS_UE_PIN: PIN };
    const device = await checkRegistrationAndRemoval(hosts, lab, ['--sim', 'pcsc'], presenceOf(card), env);
    assert(!(device.stdout + device.stderr).includes(PIN));
    assert(card.sent(/^00c0/).length > 0);
  });

  await t.test('examples/register.mjs registers with a T=1 card, and exits by itself', async () => {
    const card = tracedCard(ISIM_SUBSCRIBER, { protocol: 'T=1' });
    await load(card);
    const example = hosts.start(process.execPath, [join(ROOT, 'examples/register.mjs')]);
    await until(() => example.status !== undefined, 'the example to exit');
    const line = 'Registered as sip:alice@ims.example.org for 3600 s\n';
    assert.deepEqual([example.status, example.stdout, example.stderr], [0, line, '']);
    assert.equal(card.sent(/^0088008122\w{68}00$/).length, 1);
    assert.deepEqual(await lab.bindings(), []);
  });

  await t.test('keeps the contract', async (t) => {
    const card = new VirtualCard(ISIM_SUBSCRIBER, { protocol: 'T=1' });
    await load(card);
    await checkContract(t, { open: () => openSim('pcsc'), setPresent: presenceOf(card) });
  });

  await t.test('is held from SELECT to GET RESPONSE, and is used again after a foreign reset', async (t) => {
    const card = tracedCard(SUBSCRIBER, { pin: PIN });
    await load(card);
    const context = new smartcard.Context();
    t.after(() => context.close());
    const intrude = () => context.listReaders()[1].connect(smartcard.SCARD_SHARE_SHARED);
    let requests = 0;
    const sim = await openSim('pcsc', { pin: () => (++requests === 1 ? PIN : undefined) });
    await sim.readProfile();
    // The card holds back each of these answers until the other program has tried to connect.
    const intrusions = [];
    card.meddle = async (apdu) => {
      if (/^00(a404|88|c000002c)/.test(apdu)) intrusions.push(await intrude().catch(({ code }) => code));
    };
    assert.deepEqual(await sim.authenticate(challenge(1)), ACCEPTED);
    assert.deepEqual(intrusions, Array(3).fill(0x8010000b));

    card.meddle = () => undefined;
    const other = await intrude();
    await other.reconnect(smartcard.SCARD_SHARE_SHARED, smartcard.SCARD_PROTOCOL_T0, smartcard.SCARD_RESET_CARD);
    other.disconnect();
    assert.deepEqual(await sim.authenticate(challenge(2)), ACCEPTED);
    assert.deepEqual([requests, card.sent(VERIFY_WITH_PIN).length], [1, 2]);
    await sim.close();
  });

  await t.test('gives sim-absent when it is pulled in the middle of a command', async () => {
    const card = tracedCard();
    await load(card);
    card.meddle = (apdu) => (apdu.startsWith('0088') ? load(undefined) : undefined);
    await assert.rejects((await openSim('pcsc')).authenticate(challenge(1)), { code: 'sim-absent' });
  });

  await t.test('ims-ue sim shows the identities, their sources and the PIN state', async () => {
    const card = tracedCard(ISIM_SUBSCRIBER, { pin: PIN, pcscf: ['192.0.2.1'], protocol: 'T=1' });
    await load(card);
    const locked = await cli(hosts, ['sim', '--sim', 'pcsc'], { IMS_UE_PIN: '0000' }).done;
    assert.deepEqual([locked.status, locked.stdout], [1, 'PIN     required; tries left: 2\n']);
    assert.match(locked.stderr, /\[pin-rejected\]/);

    // script gives the command a terminal, and shows all that appears on it.
    const command = `'${process.execPath}' '${CLI}' sim --sim pcsc`;
    const terminal = hosts.start('script', ['-qec', command, '/dev/null'], { stdio: 'pipe' });
    await until(() => terminal.stdout.includes('tries left'));
    terminal.child.stdin.write(`${PIN}\r`);
    assert.deepEqual((await terminal.done).stdout.split('\r\n'), [
      `PIN of SIM ${ICCID} (tries left: 2): `,
      `IMSI    ${IMSI}  (from the USIM)`,
      'IMPI    alice@ims.example.org  (from the ISIM)',
      'IMPU    sip:alice@ims.example.org  (from the ISIM)',
      'IMPU    tel:+15550100  (from the ISIM)',
      'Domain  ims.example.org  (from the ISIM)',
      'P-CSCF  192.0.2.1  (from the ISIM)',
      `ICCID   ${ICCID}`,
      'PIN     verified',
      '',
    ]);

    await load(tracedCard(SUBSCRIBER, { pin: PIN, pinTriesLeft: 1, protocol: 'T=1' }));
    const show = async (...flags) =>
      (await cli(hosts, ['sim', '--sim', 'pcsc', '--json', ...flags], { IMS_UE_PIN: PIN }).done).events()[0];
    const { code, triesLeft } = await show();
    assert.deepEqual([code, triesLeft], ['pin-last-try', 1]);
    const { impi, sources, pin } = await show('--allow-last-pin-try');
    assert.deepEqual([impi, sources.imsi, sources.impi, pin], [IMPI, 'usim', 'derived', 'verified']);
  });

  await t.test('is found again after pcscd has restarted', async () => {
    const card = tracedCard(SUBSCRIBER, { protocol: 'T=1' });
    await load(card);
    const sim = await openSim('pcsc');
    const reports = [];
    sim.watch((isPresent) => reports.push(isPresent));
    hosts.onCleanup(() => sim.close());
    await sim.readProfile();
    await pcscd.stop();
    await until(() => reports.length === 2);
    await assert.rejects(sim.readProfile(), { code: 'sim-absent' });
    pcscd = await startPcscd(hosts);
    await load(card);
    await until(() => reports.length === 3);
    assert.deepEqual([reports, await sim.authenticate(challenge(1))], [[true, false, true], ACCEPTED]);
    await sim.close();
  });
});

// The virtual modem on a pseudo-terminal, through the serialport package.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openSim } from 'ims-ue';
import { VirtualCard, VirtualModem } from 'ims-ue/lab';
import { CELL, ICCID, ISIM_SUBSCRIBER, PIN } from '../support/cards.js';
import { IMSI } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, IPV6, startLab, until } from '../support/hosts.js';
import { checkContract, checkRegistrationAndRemoval, cli } from '../support/sim-checks.js';

const IMEI = '490154203237518';

test('a card in a modem', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { subscribers: [ISIM_SUBSCRIBER] });
  const startModem = async (options, cardOptions) => {
    const card = new VirtualCard(ISIM_SUBSCRIBER, cardOptions);
    const modem = await VirtualModem.start({ card, imei: IMEI, ...options });
    hosts.onCleanup(() => modem.close());
    const setPresent = (isPresent) => (isPresent ? modem.insert(card) : modem.remove());
    return { modem, setPresent, name: `at:${modem.device}` };
  };

  for (const atMethod of ['csim', 'cgla']) {
    await t.test(`${atMethod}: registers over IPsec, ends when pulled, and comes back`, async () => {
      const { name, setPresent } = await startModem({ atMethod }, { pin: PIN });
      const device = await checkRegistrationAndRemoval(hosts, lab, ['--sim', name], setPresent, { IMS_UE_PIN: PIN });
      assert.match(device.stdout, /urn:gsma:imei:49015420-323751-0/);
      assert(!(device.stdout + device.stderr).includes(PIN));
      assertNothingLeft();
    });

    await t.test(`${atMethod}: keeps the contract`, async (t) => {
      const { name, setPresent } = await startModem({ atMethod });
      await checkContract(t, { open: () => openSim(name), setPresent });
    });
  }

  await t.test('ims-ue sim shows what the modem knows too', async () => {
    const { name } = await startModem({ cell: CELL, pcscf: [IPV4.pcscf, IPV6.pcscf] }, { smsc: '+15550000001' });
    const shown = await cli(hosts, ['sim', '--sim', name, '--at-method', 'csim', '--json']).done;
    const { impi, impus, domain } = ISIM_SUBSCRIBER;
    assert.deepEqual(shown.events(), [
      {
        ...{ imsi: IMSI, impi, impus, domain, application: 'isim', pin: 'disabled' },
        ...{ iccid: ICCID, imei: IMEI, smsc: '+15550000001', cell: CELL },
        sources: { imsi: 'usim', impi: 'isim', impus: 'isim', domain: 'isim' },
        pcscf: [IPV4.pcscf, IPV6.pcscf].map((address) => ({ address, source: 'modem' })),
      },
    ]);
  });

  await t.test('a port that is held, unplugged, missing or no port at all', async () => {
    const { modem, name } = await startModem();
    const sim = await openSim(name);
    hosts.onCleanup(() => sim.close());
    const reports = [];
    sim.watch((isPresent) => reports.push(isPresent));
    await sim.readProfile();
    const read = async (other) => (await openSim(other)).readProfile();
    await assert.rejects(read(name), { code: 'sim-busy' });
    await modem.close();
    await until(() => reports.length === 2);
    assert.deepEqual(reports, [true, false]);
    await assert.rejects(sim.readProfile(), { code: 'sim-absent' });
    await assert.rejects(read(`at:${hosts.folder}/ttyUSB2`), { code: 'reader-absent' });
    await assert.rejects(read(`at:${hosts.simFile}`), { code: 'sim-failure', message: /as a serial port/ });
  });
});

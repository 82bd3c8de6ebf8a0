// Programs written elsewhere judge what we send to a card, and what our cards answer.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { openSim } from 'ims-ue';
import { challenge, ISIM_SUBSCRIBER, modemRig, PIN, RAND, simIn, tracedCard } from '../support/cards.js';
import { hex, IMSI, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';
import { run } from '../support/hosts.js';

const GSMTAP_SIM = `02040400${'00'.repeat(12)}`;

/** For each exchange, the channel and tshark's summary. */
function dissect(t, trace) {
  const [text, capture] = ['apdus.txt', 'apdus.pcap'].map((name) => join(temporaryFolder(t), name));
  writeFileSync(text, trace.map((pair) => `0 ${(GSMTAP_SIM + pair.join('')).replace(/../g, '$& ')}\n`).join(''));
  run('text2pcap', '-q', '-u', '4729,4729', text, capture);
  const fields = ['gsm_sim.apdu.cla.log_chan', '_ws.col.Info', '_ws.expert'].flatMap((name) => ['-e', name]);
  const rows = run('tshark', '-r', capture, '-T', 'fields', ...fields).split('\n');
  return rows.slice(0, -1).map((row) => {
    const [channel, summary, complaint] = row.split('\t');
    assert.equal(complaint, '', summary);
    return `${channel} ${summary.replace(/^ISO\/IEC 7816-4 | : Response ready.*/g, '').trim()}`;
  });
}

const on = (channel, ...steps) => steps.flat(2).map((step) => `${channel} ${step}`);
const select = (what) => [`SELECT ${what}`, 'GET RESPONSE'];
const binary = (file) => [...select(file), 'READ BINARY Offset=0'];
const records = (file, count) => [
  ...select(file),
  ...Array.from({ length: count }, (_, index) => `READ RECORD RecordNr=${index + 1}`),
];
const DIRECTORY = [binary('/EF.ICCID'), records('/EF.DIR', 3)];
const enter = (kind) => [select(`Application a000000087100${kind}ff01ff018900000100`), select('File ADF')];

test("tshark's SIM dissector reads the APDUs as intended", async (t) => {
  const card = tracedCard(ISIM_SUBSCRIBER, { pin: PIN, smsc: '+1555', smscUri: 'tel:+1', pcscf: ['192.0.2.1'] });
  await simIn({ card }, { pin: () => PIN }).readProfile();
  const reading = card.trace.splice(0);
  const modem = await modemRig(card, { atMethod: 'csim' }, { pin: () => PIN });
  await modem.readProfile();
  card.trace.length = 0;
  await modem.sim.authenticate(challenge(1, 'isim'));

  const locked = [
    ...DIRECTORY,
    ...enter(2),
    select('File EF.IMSI'),
    'READ BINARY Offset=0 : Command not allowed: Security status not satisfied',
    'VERIFY CHV CHV=1 : Unknown status word: 63c3',
  ];
  const smscUri = records('/DF.TELECOM/6fe5', 2);
  const inChannel = (...steps) => [
    '0 MANAGE CHANNEL Operation=Open Channel (assign channel)',
    ...on(1, ...steps),
    '0 MANAGE CHANNEL Operation=Close Channel (channel: 1)',
  ];
  // tshark has one table of names for all applications: EF.SST is the UST, and in the ISIM 6F07 and 6F09 are misnamed.
  const named = (step) => step.replace('EF.KeysPS', '6f09');
  assert.deepEqual(dissect(t, [...reading, ...card.trace]).map(named), [
    ...on(0, locked, locked, 'VERIFY CHV CHV=1'),
    ...on(0, binary('File EF.IMSI'), binary('File EF.AD'), binary('File EF.SST'), records('File EF.SMSP', 2), smscUri),
    ...on(0, enter(4), binary('File 6f02'), binary('File 6f02'), binary('File 6f03'), records('File 6f04', 3)),
    ...on(0, binary('File EF.IMSI'), records('File 6f09', 2), smscUri),
    ...inChannel(DIRECTORY),
    ...inChannel(enter(4), binary('File 6f02'), 'RUN GSM ALGORITHM / AUTHENTICATE', 'GET RESPONSE'),
  ]);
});

for (const [algorithm, keys, flags] of [
  ['milenage', { opc: SUBSCRIBER.opc }, ['-o', SUBSCRIBER.opc]],
  ['xor', {}, []],
]) {
  test(`osmo-auc-gen with ${algorithm}: its vector is accepted, and it recovers the SQN from our AUTS`, async (t) => {
    const generate = (...more) => {
      const output = run(
        'osmo-auc-gen',
        '-3',
        '-a',
        algorithm,
        '-k',
        SUBSCRIBER.k,
        '-r',
        RAND.toString('hex'),
        ...flags,
        ...more,
      );
      return Object.fromEntries(output.split('\n').map((line) => line.split(':\t')));
    };
    const credentials = { imsi: IMSI, k: SUBSCRIBER.k, algorithm, ...keys };
    const { AUTN, RES, CK, IK, SQN } = generate('-s', '64007', '-f', '8000');
    assert(Number(SQN) > 60_000);
    const vector = { rand: RAND, autn: hex(AUTN), application: 'usim' };
    const software = await openSim(credentials, { stateDirectory: temporaryFolder(t) });
    for (const sim of [software, simIn({ card: tracedCard(credentials) })]) {
      assert.deepEqual(await sim.authenticate(vector), { outcome: 'success', res: hex(RES), ck: hex(CK), ik: hex(IK) });
      const auts = Buffer.from((await sim.authenticate(vector)).auts);
      const recovered = generate('-A', auts.toString('hex'));
      assert.equal(recovered['SQN.MS'], SQN);
      auts[13] ^= 1;
      assert.throws(() => generate('-A', auts.toString('hex')), /AUTS from MS seems incorrect/);
    }
  });
}

// Puts the client in each condition of TS 34.229-1 table A.1.1, and holds every REGISTER on the wire against the table.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ACCOUNT, DOMAIN, IDENTITIES, IMPI, SUBSCRIBER } from '../support/fixtures.js';
import { PCSCFS, testWorld } from '../support/virtual/world.js';
import { CONDITIONS, ROWS, read } from './table.js';

const ISIM = {
  impi: 'card@isim.example.org',
  impus: ['sip:first@isim.example.org', 'sip:second@isim.example.org'],
  domain: 'isim.example.org',
};
const DERIVED = { impi: IMPI, impu: `sip:${IMPI}`, domain: DOMAIN };
const cell = { mcc: '001', mnc: '01', tac: 0x33c4, id: 0x76b4321 };
const ACCESSES = {
  'E-UTRAN': [[29, 31], { type: '3GPP-E-UTRAN-FDD', cell }],
  NR: [[32], { type: '3GPP-NR-TDD', cell }],
  UTRAN: [[30], { type: '3GPP-UTRAN-FDD', cell }],
  WLAN: [[16], { type: 'IEEE-802.11n', bssid: '02:00:00:00:00:01' }],
};
const CAPABILITIES = [4, 5, 6, 10, 11, 12, 13, 28];
const featureTags = (access) => ({
  '+g.3gpp.icsi-ref': ['urn:urn-7:3gpp-service.ims.icsi.other', 'urn:urn-7:3gpp-service.ims.icsi.mmtel'],
  '+g.3gpp.accesstype': access === 'WLAN' ? 'wlan1' : 'cellular2',
  ...Object.fromEntries(
    ['+g.3gpp.smsip', 'video', 'audio', '+g.3gpp.cs2ps-srvcc', '+g.3gpp.cs2ps-srvcc-alerting'].map((tag) => [
      tag,
      true,
    ]),
  ),
});

const applied = new Set();
const met = new Set();

/** Checks each REGISTER from now on, as it leaves. `first` and `later` are the conditions before and after a challenge. */
function judge(world, { first, later = first, standing, ...known }) {
  const x = { derivedImpu: DERIVED.impu, password: ACCOUNT.password, nonceUses: 0, ...known };
  const verdicts = [];
  const offeredSpis = [];
  let isRegistered = false;
  const { authenticate } = world.sim;
  world.sim.authenticate = async (challenge) => Object.assign(x, await authenticate(challenge));
  // The test's own network adds an opaque, and never moves the nonce on.
  world.rewrite(/^SIP\/2.0 401/, (text) => {
    const changed = text.replace(/^WWW-Authenticate: .*/m, '$&,opaque="5ccc069c"');
    Object.assign(x, { unauthorized: read(changed), nonceUses: 0 });
    return changed;
  });
  world.rewrite(/^SIP\/2.0 200.*^CSeq: \d+ REGISTER/ms, (text) => {
    isRegistered = true;
    return text.replace(/nextnonce="[^"]*",/, '');
  });
  world.wire.taps.add(({ text, from, transport }) => {
    if (!text.startsWith('REGISTER')) return;
    const m = read(text);
    if (m.via.branch === x.previous?.via.branch) return;
    const ports = [...world.ue.ports.values()];
    const inbound = [...world.ue.saSets].flatMap(({ sas }) => sas).filter(({ direction }) => direction === 'in');
    x.initial ??= m;
    x.plainPort ??= from.port;
    x.serverPort ??= m.offers[0]?.['port-s'];
    Object.assign(x, {
      transport,
      host: from.address.includes(':') ? `[${from.address}]` : from.address,
      nonceUses: x.nonceUses + 1,
      isLeaving: world.client.state === 'deregistering',
      protectedPorts: ports.filter(({ isProtected }) => isProtected).map(({ local }) => local.port),
      checkSpi(spi, port) {
        assert.match(spi, /^\d{10}$/);
        const sa = inbound.find((installed) => installed.spi === Number(spi));
        if (sa) offeredSpis.push(assert.equal(sa.local.port, Number(port)));
      },
    });
    // TS 24.229 5.1.1.6.3 starts a digest de-registration afresh.
    const phase = m.auth?.nonce || (x.unauthorized && !x.isLeaving) ? later : first;
    const conditions = [phase, ...standing, ...(isRegistered ? [17] : [])];
    for (const number of conditions) met.add(number);
    for (const [name, , check] of ROWS.filter(([, when]) => when((number) => conditions.includes(number)))) {
      applied.add(name);
      try {
        check(m, x);
      } catch (error) {
        verdicts.push(`${name}: ${error.message}\n${text}`);
      }
    }
    x.previous = m;
  });
  return (registers) => {
    assert.deepEqual(verdicts, []);
    assert.equal(Number(x.previous.cseq[0]), registers);
    assert.equal(offeredSpis.length > 0, first === 1, 'the SPIs were compared with installed SAs');
  };
}

async function lifeCycle(world) {
  await world.register();
  await world.finish(world.client.refresh());
  await world.finish(world.client.deregister());
}

for (const [transport, pcscf] of [
  ['udp', PCSCFS[0]],
  ['tcp', PCSCFS[2]],
]) {
  const common = { transport, pcscf, imei: '904201560257637' };
  for (const [access, [conditions, accessNetwork]] of Object.entries(ACCESSES)) {
    for (const [card, isim] of [['USIM'], ['ISIM', ISIM]]) {
      const sim = { ...SUBSCRIBER, ...isim };
      const names = isim ? { ...isim, impu: isim.impus[0] } : DERIVED;
      const standing = [...CAPABILITIES, ...conditions];
      const client = { ...common, accessNetwork, featureTags: featureTags(access), nonceReuse: 'count' };
      const where = `${card}, ${access}, ${transport}`;

      test(`IMS AKA: ${where}`, async (t) => {
        const world = await testWorld(t, { sim, client, lab: { subscribers: [sim] } });
        const conclude = judge(world, { first: 1, later: 2, standing, ...names });
        await lifeCycle(world);
        conclude(4);
      });

      for (const isRegistered of [false, true]) {
        test(`emergency, ${isRegistered ? 'beside' : 'without'} a normal registration: ${where}`, async (t) => {
          const world = await testWorld(t, { sim, client, lab: { subscribers: [sim] } });
          if (isRegistered) await world.register();
          const emergencyImpu = isRegistered && !isim ? IDENTITIES[0] : names.impu;
          const conclude = judge(world, { first: 1, later: 2, standing: [...standing, 7], ...names, emergencyImpu });
          await world.finish(world.client.emergency().register());
          conclude(2);
        });
      }

      test(`GIBA: ${where}`, async (t) => {
        const lab = { mechanisms: 'giba' };
        const world = await testWorld(t, { sim, lab, client: { ...client, ...lab } });
        const conclude = judge(world, { first: 3, standing, ...DERIVED });
        await lifeCycle(world);
        conclude(3);
      });
    }
  }

  test(`SIP digest on fixed broadband: ${transport}`, async (t) => {
    const accessNetwork = { type: 'VDSL', location: 'line 7' };
    const lab = { mechanisms: 'digest', algorithms: 'MD5', subscribers: [ACCOUNT] };
    const world = await testWorld(t, { lab, client: { ...common, accessNetwork, sim: undefined, account: ACCOUNT } });
    const conclude = judge(world, {
      first: 14,
      later: 15,
      standing: [5],
      ...ACCOUNT,
      impi: 'alice@example.org',
      domain: 'example.org',
    });
    await lifeCycle(world);
    // The lab had moved on to the next nonce, so the refresh is challenged too.
    conclude(6);
  });
}

test('every condition was met, and every row applied', (t) => {
  assert.deepEqual(
    [...met].sort((a, b) => a - b),
    CONDITIONS,
  );
  assert.deepEqual(
    ROWS.map(([name]) => name).filter((name) => !applied.has(name)),
    [],
  );
  assert.equal(applied.size, ROWS.length);
  t.diagnostic(`${ROWS.length} rows under ${CONDITIONS.length} conditions`);
});

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { openSim } from '../../src/index.js';
import { simAdapterContract, VirtualCard } from '../../src/lab/index.js';
import { ISIM_SUBSCRIBER, simIn } from '../support/cards.js';
import { SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

const SUBSCRIBERS = {
  Milenage: { ...SUBSCRIBER, sqn: 2 ** 40 },
  'an ISIM': ISIM_SUBSCRIBER,
  TUAK: { imsi: SUBSCRIBER.imsi, k: 'ab'.repeat(32), top: '55'.repeat(32), keccakIterations: 2 },
  XOR: { imsi: SUBSCRIBER.imsi, k: SUBSCRIBER.k, algorithm: 'xor' },
};

async function failuresOf(subject) {
  const failures = [];
  for (const { name, run } of simAdapterContract(subject))
    await run().catch(({ message }) => failures.push(`${name}: ${message}`));
  return failures;
}

for (const [name, credentials] of Object.entries(SUBSCRIBERS)) {
  test(`the software SIM and the virtual card keep the contract with ${name}`, async (t) => {
    const stateDirectory = temporaryFolder(t);
    const card = new VirtualCard(credentials);
    for (const open of [() => openSim(credentials, { stateDirectory }), () => simIn({ card })]) {
      assert.deepEqual(await failuresOf({ credentials, open }), []);
    }
  });
}

const changing = (change) => (sim) => ({
  authenticate: async (challenge) => change(await sim.authenticate(challenge)),
});
const FAULTS = [
  [/profile holds a key/, (sim) => ({ readProfile: async () => ({ ...(await sim.readProfile()), k: SUBSCRIBER.k }) })],
  [/^the profile gives/, () => ({ readProfile: async () => ({ imsi: '001010000000043' }) })],
  [/CK is wrong/, changing((result) => ({ ...result, ck: result.ik, ik: result.ck }))],
  [/wrong length/, changing((result) => ({ ...result, res: result.res?.toString('hex') }))],
  [/AUTS is not authentic/, changing((result) => ({ ...result, auts: result.auts?.reverse() }))],
  [/^a wrong MAC/, changing((result) => (result.outcome === 'mac-failure' ? assert.fail('9862') : result))],
  [
    /^the sequence number outlives/,
    () => {
      const fresh = simIn({ card: new VirtualCard(SUBSCRIBER) });
      return { authenticate: (challenge) => fresh.authenticate(challenge) };
    },
  ],
  [
    /fresh challenge gave sync-failure/,
    (sim) => ({ authenticate: (c) => sim.authenticate(c).then(() => sim.authenticate(c)) }),
  ],
  [
    /^calls that overlap/,
    (sim) => {
      let calls = 0;
      return { authenticate: (challenge) => sleep(++calls === 2 ? 20 : 0).then(() => sim.authenticate(challenge)) };
    },
  ],
];

for (const [expected, spoil] of FAULTS) {
  test(`the contract finds the fault ${expected}`, async () => {
    const sim = simIn({ card: new VirtualCard(SUBSCRIBER) });
    const sound = { readProfile: () => sim.readProfile(), authenticate: (challenge) => sim.authenticate(challenge) };
    const failures = await failuresOf({ credentials: SUBSCRIBER, open: () => ({ ...sound, ...spoil(sim) }) });
    assert(
      failures.some((failure) => expected.test(failure)),
      failures.join('\n'),
    );
  });
}

test('the contract finds an adapter that answers without its SIM, and puts the SIM back', async (t) => {
  const stateDirectory = temporaryFolder(t);
  const moves = [];
  const open = () => openSim(SUBSCRIBER, { stateDirectory });
  const failures = await failuresOf({ credentials: SUBSCRIBER, open, setPresent: (isIn) => moves.push(isIn) });
  assert.match(failures.join(), /^a SIM that is pulled.*gave a result, not sim-absent$/);
  assert.deepEqual(moves, [false, true]);
});

// What a real pcscd cannot be made to do on demand. The system tests use a real one.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PcscLink } from '../../src/sim/pcsc/pcsc-link.js';
import { CardSim } from '../../src/sim/uicc/card-sim.js';
import { ACCEPTED, AUTHENTICATE, challenge, tracedCard } from '../support/cards.js';
import { IMSI } from '../support/fixtures.js';
import { VirtualTime } from '../support/virtual/time.js';

const RESULT = {
  noService: 0x8010001d,
  refused: 0x8010006a,
  shared: 0x8010000b,
  reset: 0x80100068,
  lost: 0x80100016,
  unpowered: 0x80100067,
  noProtocol: 0x8010000f,
};
const fail = (code) => {
  throw Object.assign(new Error('PC/SC says no'), { code });
};

/** `slots` maps each reader's name to its card. */
function pcscRig(slots, readerName) {
  const time = new VirtualTime();
  const rig = { time, slots, open: 0, listings: 0, statelessListings: 0, onEstablish: () => {}, onConnect: () => {} };
  const connect = async (card) => {
    rig.onConnect();
    if (card.refusal) fail(card.refusal);
    rig.open++;
    return { protocol: 1, transmit: (apdu) => card.transmit(apdu), disconnect: () => rig.open-- };
  };
  const stateOf = (card) => (card ? 0x20 | (card.refusal === RESULT.unpowered ? 0x200 : 0) : 0x10);
  class Context {
    isOpen = true;
    constructor() {
      rig.onEstablish();
      rig.open++;
    }
    listReaders() {
      rig.listings++;
      const isStateless = rig.statelessListings-- > 0;
      return Object.entries(slots).map(([name, card]) => ({
        name,
        state: isStateless ? 0 : stateOf(card),
        connect: () => connect(card),
      }));
    }
    async waitForChange(readers, limit) {
      const isSame = ({ name, state }) => name in slots && stateOf(slots[name]) === state;
      for (let waited = 0; waited < limit && this.isOpen && readers.every(isSame); waited += 500) await time.sleep(500);
    }
    close() {
      this.isOpen = false;
      rig.open--;
    }
  }
  const binding = {
    Context,
    SCARD_STATE_PRESENT: 0x20,
    SCARD_STATE_MUTE: 0x200,
    SCARD_PROTOCOL_T0: 1,
    SCARD_PROTOCOL_T1: 2,
  };
  const sim = new CardSim(new PcscLink(binding, readerName, time));
  const settled = async (call) => {
    const result = await time.finish(call.catch((error) => error));
    assert.equal(rig.open, 0);
    return result;
  };
  return Object.assign(rig, {
    sim,
    read: () => settled(sim.readProfile()),
    authenticate: (seq) => settled(sim.authenticate(challenge(seq))),
  });
}

test('no service, no permission, no reader and no card are told apart', async () => {
  const refusing = (code) => Object.assign(pcscRig({}), { onEstablish: () => fail(code) });
  const rigs = [refusing(RESULT.noService), refusing(RESULT.refused), pcscRig({}), pcscRig({ A: undefined })];
  const codes = await Promise.all(rigs.map(async (rig) => (await rig.read()).code));
  assert.deepEqual(codes, ['pcsc-unavailable', 'sim-access-denied', 'reader-absent', 'sim-absent']);
});

test('an empty reader and a card of another kind are passed over, and a name chooses', async () => {
  const securityKey = Object.assign(tracedCard(), { meddle: () => '6a82' });
  const other = tracedCard(undefined, { iccid: '892' });
  const slots = {
    Empty: undefined,
    Key: securityKey,
    'Desk 10': tracedCard(undefined, { iccid: '891' }),
    'Desk 1': other,
  };
  assert.equal((await pcscRig(slots).read()).iccid, '891');
  assert.equal((await pcscRig(slots, 'desk').read()).iccid, '891');
  assert.equal((await pcscRig(slots, 'Desk 1').read()).iccid, '892');
  assert.equal((await pcscRig(slots, 'Key').read()).code, 'sim-unsupported');
  assert.match((await pcscRig(slots, 'Omni').read()).message, /"Omni". The readers are "Empty", "Key", "Desk 10"/);
});

test('a challenge goes to the card that gave the identity, though another comes before it', async () => {
  const rig = pcscRig({ A: undefined, B: tracedCard() });
  await rig.read();
  rig.slots.A = tracedCard();
  assert.deepEqual([await rig.authenticate(1), rig.slots.A.trace], [ACCEPTED, []]);
});

test('a card that another program holds is waited for, but not for ever', async () => {
  const rig = pcscRig({ A: tracedCard() });
  rig.onConnect = () => rig.time.now < 3000 && fail(RESULT.shared);
  assert.equal((await rig.read()).imsi, IMSI);
  rig.onConnect = () => fail(RESULT.shared);
  assert.equal((await rig.read()).code, 'sim-busy');
});

test('after a reset the work starts again, unless the challenge has gone out', async () => {
  const card = tracedCard();
  const rig = pcscRig({ A: card });
  const resetAt = (pattern) => {
    card.meddle = (apdu) => {
      if (!pattern.test(apdu)) return;
      card.meddle = () => undefined;
      card.reset();
      fail(RESULT.reset);
    };
  };
  resetAt(/7fff$/);
  assert.deepEqual(await rig.authenticate(1), ACCEPTED);
  resetAt(/^00c000002c/);
  assert.match((await rig.authenticate(2)).message, /reset the card/);
  assert.equal(card.sent(AUTHENTICATE).length, 2);
});

test('a command that fails because the card is being pulled gives sim-absent', async () => {
  const rig = pcscRig({ A: Object.assign(tracedCard(), { meddle: () => fail(RESULT.lost) }) });
  assert.equal((await rig.read()).code, 'sim-failure');
  rig.time.after(400, () => Object.assign(rig.slots, { A: undefined }));
  assert.equal((await rig.read()).code, 'sim-absent');
});

test('the watch follows our card, before it has been read too, and outlasts an unplugged reader', async () => {
  const rig = pcscRig({ A: tracedCard(), B: undefined });
  const reports = [];
  rig.sim.watch((isPresent) => reports.push(isPresent));
  const after = async (change) => {
    change();
    await rig.time.run(2000);
    return reports.splice(0);
  };
  const put = (slots) => () => Object.assign(rig.slots, slots);
  assert.deepEqual(await after(() => {}), [true]);
  assert.deepEqual(await after(put({ A: undefined })), [false]);
  assert.deepEqual(await after(put({ A: tracedCard(), B: tracedCard() })), [true]);
  await rig.sim.readProfile();
  assert.deepEqual(await after(put({ B: undefined })), []);
  assert.deepEqual(await after(() => delete rig.slots.A && delete rig.slots.B), [false]);
  await assert.rejects(rig.sim.readProfile(), { code: 'sim-absent' });
  assert.deepEqual(await after(put({ A: tracedCard() })), [true]);
  await rig.sim.close();
  assert.deepEqual([await after(put({ A: undefined })), rig.open], [[], 0]);
});

test('a mute card, a memory card and a forbidden reader each have their error, and hide no SIM', async () => {
  for (const [refusal, code, message] of [
    [RESULT.unpowered, 'sim-failure', /wrong way round/],
    [RESULT.noProtocol, 'sim-unsupported', /cannot use as a SIM/],
    [RESULT.refused, 'sim-access-denied', /refused this user/],
  ]) {
    const rig = pcscRig({ A: { refusal } });
    const error = await rig.read();
    assert.deepEqual([error.code, rig.listings], [code, 1]);
    assert.match(error.message, message);
    rig.slots.B = tracedCard();
    assert.equal((await rig.read()).imsi, IMSI);
  }
});

test('a listing without states is not taken for a removal', async () => {
  const rig = pcscRig({ A: tracedCard(), B: undefined });
  rig.statelessListings = 1;
  assert.equal((await rig.read()).imsi, IMSI);
  const reports = [];
  rig.sim.watch((isPresent) => reports.push(isPresent));
  await rig.time.run(1000);
  rig.statelessListings = 1;
  delete rig.slots.B;
  await rig.time.run(2000);
  assert.deepEqual(reports, [true]);
  await rig.sim.close();
});

test('while our card stays, the readers are listed once a minute', async () => {
  const rig = pcscRig({ A: tracedCard() });
  await rig.read();
  rig.listings = 0;
  rig.sim.watch(() => {});
  await rig.time.run(90_000);
  assert.equal(rig.listings, 2);
  await rig.sim.close();
});

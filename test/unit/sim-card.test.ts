import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { ImsError } from '../../src/index.js';
import { VirtualCard } from '../../src/lab/index.js';
import { identityOf } from '../../src/sim/identity.js';
import { exchange } from '../../src/sim/uicc/apdu.js';
import { runAka } from '../../src/sim/uicc/authenticate.js';
import { Channel } from '../../src/sim/uicc/channel.js';
import {
  ACCEPTED,
  AUTHENTICATE,
  challenge,
  ICCID,
  ISIM_SUBSCRIBER,
  PIN,
  simIn,
  tracedCard,
  VERIFY_WITH_PIN,
} from '../support/cards.js';
import { hex, IMPI, IMSI, SUBSCRIBER } from '../support/fixtures.js';

async function identityOn(card) {
  const notices = [];
  const profile = await simIn({ card }).readProfile();
  return { ...identityOf(profile, ({ code }) => notices.push(code)), notices, profile };
}

/** A link that gives these answers in turn. */
function scripted(protocol, ...answers) {
  const sent = [];
  const transmit = async (apdu) => hex(answers[Math.min(sent.push(apdu.toString('hex')), answers.length) - 1]);
  return { protocol, sent, transmit };
}

for (const protocol of ['T=0', 'T=1']) {
  test(`a ${protocol} card is read and authenticated on, and never written to`, async () => {
    const contents = {
      pcscf: ['pcscf.example.org', '192.0.2.1', '2001:db8::1'],
      smsc: '+15550000001',
      smscUri: `sip:${'long'.repeat(40)}@example.org`,
    };
    const card = tracedCard(ISIM_SUBSCRIBER, { protocol, ...contents });
    const sim = simIn({ card });
    const { impi, impus, domain } = ISIM_SUBSCRIBER;
    const { pcscf, ...sms } = contents;
    const isim = { impi, impus, domain, pcscf };
    assert.deepEqual(await sim.readProfile(), {
      imsi: IMSI,
      mncLength: 2,
      iccid: ICCID,
      pin: 'disabled',
      isim,
      ...sms,
    });
    assert.deepEqual(await sim.authenticate(challenge(1, 'isim')), ACCEPTED);
    assert.equal((await sim.authenticate(challenge(1, 'isim'))).outcome, 'sync-failure');
    assert.deepEqual(await sim.authenticate({ ...challenge(2), rand: Buffer.alloc(16) }), { outcome: 'mac-failure' });
    const instructions = new Set(card.sent(/./).map((apdu) => apdu.slice(2, 4)));
    assert.deepEqual([...instructions].sort(), ['88', 'a4', 'b0', 'b2', ...(protocol === 'T=0' ? ['c0'] : [])]);
  });
}

test('EF_AD gives the length of the MNC, and without it the MCC does', async () => {
  for (const [ad, mnc, notices] of [
    ['00000002', 'mnc001', []],
    ['00000003', 'mnc010', []],
    ['000000', 'mnc001', ['mnc-length-assumed']],
    [null, 'mnc001', ['mnc-length-assumed']],
  ]) {
    const files = { 'usim/6F07': '080910100000000024', 'usim/6FAD': ad };
    const found = await identityOn(new VirtualCard(SUBSCRIBER, { files }));
    assert.deepEqual([found.impi, found.notices], [`${IMSI}@ims.${mnc}.mcc001.3gppnetwork.org`, notices]);
  }
});

test('a blank ISIM gives way to the IMSI as a set, and blank records are skipped', async () => {
  for (const blank of ['ff'.repeat(40), `8000${'ff'.repeat(38)}`, null]) {
    const found = await identityOn(new VirtualCard(ISIM_SUBSCRIBER, { files: { 'isim/6F02': blank } }));
    const expected = [IMPI, [`sip:${IMPI}`], 'usim', ['isim-blank']];
    assert.deepEqual([found.impi, found.impus, found.application, found.notices], expected);
  }
  const files = { 'isim/6F04': ['ff', '8000', `8007${Buffer.from('sip:a@b').toString('hex')}`] };
  const found = await identityOn(new VirtualCard(ISIM_SUBSCRIBER, { files }));
  assert.deepEqual([found.impus, found.application], [['sip:a@b'], 'isim']);
});

test('an application is found by the start of its AID, and the one that gave the identity authenticates', async () => {
  const [usim, isim] = ['a0000000871002ff01ff018900000100', 'a0000000871004ff01ff018900000100'];
  const selected = async (card) => {
    const { application } = await identityOn(card);
    assert.deepEqual(await simIn({ card }).authenticate(challenge(1, application)), ACCEPTED);
    return card
      .sent(/^00a404/)
      .at(-1)
      .slice(10);
  };
  const directory = ['ff', '61094f07a0000001510000', `61124f10${usim}`];
  assert.equal(await selected(tracedCard(SUBSCRIBER, { files: { 'mf/2F00': directory } })), usim);
  assert.equal(await selected(tracedCard(ISIM_SUBSCRIBER)), isim);
  assert.equal(await selected(tracedCard(ISIM_SUBSCRIBER, { files: { 'isim/6F03': 'ff' } })), usim);
  assert.equal(await selected(tracedCard(ISIM_SUBSCRIBER, { files: { 'mf/2F00': null } })), isim.slice(0, 14));
  await assert.rejects(simIn({ card: tracedCard() }).authenticate(challenge(1, 'isim')), { message: /has no ISIM/ });
});

test('an optional file counts only if its service is offered, and an odd one is passed over', async () => {
  const read = (files) => {
    const contents = { pcscf: ['192.0.2.1'], smsc: '123', smscUri: 'tel:+1', files };
    return simIn({ card: new VirtualCard(ISIM_SUBSCRIBER, contents) }).readProfile();
  };
  const unoffered = await read({ 'isim/6F07': '00', 'usim/6F38': '00' });
  assert.deepEqual([unoffered.isim.pcscf, unoffered.smsc, unoffered.smscUri], [[], undefined, undefined]);
  const odd = await read({ 'telecom/6FE5': '8000' });
  assert.deepEqual([odd.smsc, odd.smscUri], ['123', undefined]);
});

test('a busy card is a failure, not a card without EF_AD', async () => {
  const card = tracedCard();
  card.meddle = (apdu) => (apdu.endsWith('6fad') ? '9300' : undefined);
  await assert.rejects(identityOn(card), { code: 'sim-busy' });
});

test('a 2G SIM, a card of another kind, and another subscriber are refused by name', async () => {
  const read = (card, options) => simIn({ card }, options).readProfile();
  await assert.rejects(read(scripted('T=0', '6e00')), { code: 'sim-unsupported', message: /2G SIM/ });
  await assert.rejects(read(scripted('T=1', '6a82')), { code: 'sim-unsupported', message: /neither a USIM nor/ });
  await assert.rejects(read(tracedCard(), { imsi: '001010000000043' }), { code: 'identity-invalid' });
});

test('every way of answering AUTHENTICATE gives the same result, on the same channel', async () => {
  const { res, ck, ik } = ACCEPTED;
  const body = Buffer.from([0xdb, 8, ...res, 16, ...ck, 16, ...ik]).toString('hex');
  const { rand, autn } = challenge(1);
  const command = `028800812210${rand.toString('hex')}10${autn.toString('hex')}`;
  for (const [answers, followUps] of [
    [[`${body}9000`], []],
    [[`${body}08${'00'.repeat(8)}9000`], []],
    [[`${body}910f`], []],
    [['612c', `${body}9000`], ['02c000002c']],
    [
      ['6110', `${body.slice(0, 32)}611c`, `${body.slice(32)}9000`],
      ['02c0000010', '02c000001c'],
    ],
    [
      ['6100', '6c2c', `${body}9120`],
      ['02c0000000', '02c000002c'],
    ],
    [
      ['6c20', `${body.slice(0, 64)}610c`, `${body.slice(64)}9000`],
      [`${command}20`, '02c000000c'],
    ],
  ]) {
    const link = scripted('T=0', ...answers);
    assert.deepEqual(await runAka(new Channel(link, 2), challenge(1)), ACCEPTED);
    assert.deepEqual(link.sent, [command, ...followUps]);
  }
  const auts = '0102030405060708090a0b0c0d0e';
  const answer = (...answers) => runAka(new Channel(scripted('T=0', ...answers)), challenge(1));
  assert.deepEqual(await answer('6110', `dc0e${auts}9000`), { outcome: 'sync-failure', auts: hex(auts) });
  await assert.rejects(answer('6101'), { code: 'sim-failure', message: /after 32 steps/ });
  await assert.rejects(answer('6c20'), { code: 'sim-failure', message: /6C20/ });
  await assert.rejects(answer(`${body.slice(0, -2)}9000`), { code: 'sim-failure', message: /malformed/ });
  await assert.rejects(answer('90'), { code: 'sim-failure', message: /without a status word/ });
});

test('the class byte and the length bytes follow the channel and the protocol', async () => {
  const sent = async (protocol, channel, command) => {
    const link = scripted(protocol, '9000');
    await exchange(link, channel, { ins: 0x20, p1: 0, p2: 1, ...command });
    return link.sent[0];
  };
  assert.equal(await sent('T=0', 3, {}), '0320000100');
  assert.equal(await sent('T=1', 4, {}), '40200001');
  assert.equal(await sent('T=0', 19, { data: hex('aa'), le: 0 }), '4f20000101aa');
  assert.equal(await sent('T=1', 0, { data: hex('aa'), le: 0 }), '0020000101aa00');
});

test('whatever a card answers, the result is a profile or an ImsError', async () => {
  const answers = fc.tuple(fc.uint8Array({ maxLength: 40 }), fc.constantFrom('9000', '6110', '6c05', '6982', ''));
  const property = fc.asyncProperty(fc.nat(70), answers, async (position, [bytes, status]) => {
    const card = tracedCard(ISIM_SUBSCRIBER, { smsc: '1', pcscf: ['::1'], pin: PIN });
    card.meddle = () => (card.trace.length === position ? Buffer.from(bytes).toString('hex') + status : undefined);
    const sim = simIn({ card }, { pin: () => PIN });
    return sim.readProfile().then(Boolean, (error) => error instanceof ImsError);
  });
  await fc.assert(property, { numRuns: 500 });
});

test('the PIN is asked for once, and is sent again only after a reset of the card that accepted it', async () => {
  const slot = { card: tracedCard(ISIM_SUBSCRIBER, { pin: PIN, pinTriesLeft: 2 }) };
  const requests = [];
  const sim = simIn(slot, {
    pin: ({ iccid, triesLeft }) => (requests.push([iccid, triesLeft]) === 1 ? PIN : undefined),
  });
  assert.equal((await sim.readProfile()).pin, 'verified');
  await sim.authenticate(challenge(1));
  assert.deepEqual(slot.card.sent(VERIFY_WITH_PIN), ['00200001083733393135303436']);
  slot.card.reset();
  assert.deepEqual(await sim.authenticate(challenge(2)), ACCEPTED);
  assert.deepEqual([slot.card.sent(VERIFY_WITH_PIN).length, slot.card.sent(AUTHENTICATE).length], [2, 2]);
  assert(!inspect(sim, { depth: null, showHidden: true }).includes(PIN));

  slot.card = tracedCard(SUBSCRIBER, { pin: '1111', iccid: '891' });
  await assert.rejects(sim.readProfile(), { code: 'pin-required', triesLeft: 3 });
  assert.deepEqual(slot.card.sent(VERIFY_WITH_PIN), []);
  assert.deepEqual(requests, [
    [ICCID, 2],
    ['891', 3],
  ]);
});

test('a wrong PIN costs one try, however often it is offered', async () => {
  const card = tracedCard(SUBSCRIBER, { pin: PIN });
  let pin = '2468';
  const sim = simIn({ card }, { pin: () => pin });
  for (const _ of [1, 2, 3]) {
    const error = await sim.readProfile().catch((cause) => cause);
    assert.deepEqual([error.code, error.triesLeft, error.retryable], ['pin-rejected', 2, false]);
    assert.match(error.message, /2 tries are left/);
    assert(!JSON.stringify(error).includes(pin));
  }
  assert.deepEqual(card.sent(VERIFY_WITH_PIN), ['002000010832343638ffffffff']);
  pin = PIN;
  assert.deepEqual([(await sim.readProfile()).imsi, card.pinTriesLeft], [IMSI, 3]);
});

test('a PIN whose answer was lost is not sent again', async () => {
  const card = tracedCard(SUBSCRIBER, { pin: PIN });
  card.meddle = (apdu) => (VERIFY_WITH_PIN.test(apdu) ? '' : undefined);
  const sim = simIn({ card }, { pin: () => PIN });
  await assert.rejects(sim.readProfile(), { code: 'sim-failure' });
  await assert.rejects(sim.readProfile(), { code: 'pin-rejected', triesLeft: 3 });
  assert.equal(card.sent(VERIFY_WITH_PIN).length, 1);
});

test('the last try, or one that may be the last, takes consent', async () => {
  const attempt = async (pinTriesLeft, options, meddle = () => undefined) => {
    const card = Object.assign(tracedCard(SUBSCRIBER, { pin: PIN, pinTriesLeft }), { meddle });
    const result = await simIn({ card }, { pin: () => PIN, ...options })
      .readProfile()
      .catch((error) => error);
    return [result.code ?? result.pin, card.sent(VERIFY_WITH_PIN).length, card.pinTriesLeft];
  };
  const hideCounter = (apdu) => (apdu === '0020000100' ? '6700' : undefined);
  const consent = { allowLastPinTry: true };
  assert.deepEqual(await attempt(1, {}), ['pin-last-try', 0, 1]);
  assert.deepEqual(await attempt(3, {}, hideCounter), ['pin-last-try', 0, 3]);
  assert.deepEqual(await attempt(1, consent), ['verified', 1, 3]);
  assert.deepEqual(await attempt(3, consent, hideCounter), ['verified', 1, 3]);
  assert.deepEqual(await attempt(1, { ...consent, pin: () => '0000' }), ['pin-blocked', 1, 0]);
  assert.deepEqual(await attempt(0, consent), ['pin-blocked', 0, 0]);
  for (const pin of [undefined, '123', '123456789', '12a4', 1234]) {
    assert.deepEqual(await attempt(3, { pin: () => pin }), ['pin-required', 0, 3]);
  }
});

test('closing the SIM ends a wait for the PIN', async () => {
  let closing;
  let request;
  const pin = (details) => {
    request = details;
    closing = sim.close();
    return new Promise(() => {});
  };
  const sim = simIn({ card: tracedCard(SUBSCRIBER, { pin: PIN }) }, { pin });
  await assert.rejects(sim.readProfile(), { code: 'pin-required' });
  await closing;
  assert(request.signal.aborted);
  await assert.rejects(sim.readProfile(), { code: 'invalid-state' });
});

test('the virtual card has the habits of T=0, and names a bad option', async () => {
  const card = new VirtualCard(SUBSCRIBER, { iccid: '8912' });
  const answers = [];
  const commands = '00a40004022fe2 00c0000002 00c00000ff 00b0000000 00c0000002 00b0000002 00d6000001ff 01b0000002';
  for (const apdu of commands.split(' ')) answers.push((await card.transmit(hex(apdu))).toString('hex'));
  assert.deepEqual(answers, ['6111', '620f610f', '6c0f', '6c0a', '6985', '98219000', '6d00', '6881']);
  for (const [name, value] of [
    ['pin', 1234],
    ['protocol', 'T=2'],
    ['iccid', 'x'],
    ['smsc', 'x'],
    ['pcscf', '192.0.2.1'],
    ['files', { 'usim/6FAD': '0' }],
    ['files', { '6FAD': '00' }],
    ['pinTriesLeft', 4],
    ['colour', 1],
  ]) {
    const expected = { code: 'invalid-option', message: new RegExp(name) };
    assert.throws(() => new VirtualCard(SUBSCRIBER, { [name]: value }), expected);
  }
});

// Recordings of real cards, played back without the lab's virtual card.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { identityOf } from '../../src/sim/identity.js';
import { parseFcp } from '../../src/sim/uicc/fcp.js';
import { decodePcscf, decodeSmsc, decodeText } from '../../src/sim/uicc/files.js';
import { simIn } from '../support/cards.js';
import { hex, IMPI, IMSI } from '../support/fixtures.js';

const { cards } = JSON.parse(readFileSync(new URL('../vectors/real-cards.json', import.meta.url), 'utf8'));

/** It takes an application only by its whole AID, and a read only with the length that the FCP gives. */
function playBack(files) {
  let application;
  let current;
  const select = (p1, name) => {
    if (p1 === 4) application = ['usim', 'isim'].find((key) => files[key]?.includes(`8410${name}`));
    const path = p1 === 4 || name === '7fff' ? application : p1 === 8 ? name : `${application}/${name}`;
    current = files[path]?.split(' ');
    return current ? `${current[0]}9000` : '6a82';
  };
  const read = (number, le) => {
    const [, length] = /^62..8205.{4}(.{4})/.exec(current[0]) ?? /8002(.{4})88/.exec(current[0]);
    assert.equal(le, Number.parseInt(length, 16));
    return `${current[number].padEnd(le * 2, 'f')}9000`;
  };
  const transmit = async (apdu) => {
    const [, ins, p1, , p3] = apdu;
    assert([0xa4, 0xb0, 0xb2].includes(ins));
    return hex(ins === 0xa4 ? select(p1, apdu.toString('hex', 5, 5 + p3)) : read(ins === 0xb2 ? p1 : 1, p3));
  };
  return { protocol: 'T=1', transmit };
}

const BLANK_ISIM = { impi: undefined, impus: [], domain: undefined, pcscf: [] };
// The SMS centre is as pySim reads it. Two of the cards have the record's fields at its start, which gives none.
const EXPECTED = {
  Wavemobile: {},
  Fairwaves: {},
  'sysmoUSIM-SJS1': { smsc: '0015555' },
  'sysmoISIM-SJA2': { smsc: '0015555', isim: BLANK_ISIM },
  'sysmoISIM-SJA5': { smsc: '0015555', isim: BLANK_ISIM },
};

for (const [name, { smsc, isim }] of Object.entries(EXPECTED)) {
  test(`the recording of a ${name} card`, async () => {
    const { files, iccid } = cards.find((card) => card.name === name);
    const profile = await simIn({ card: playBack(files) }).readProfile();
    assert.deepEqual(profile, { imsi: IMSI, mncLength: 2, iccid, pin: 'disabled', smsc, smscUri: undefined, isim });
    const notices = [];
    assert.equal(identityOf(profile, ({ code }) => notices.push(code)).impi, IMPI);
    assert.deepEqual(notices, isim ? ['isim-blank'] : []);
  });
}

test("a real card's PIN template, with its first bit set, names PIN 1", () => {
  const { usim } = cards.find(({ name }) => name === 'sysmoISIM-SJA2').files;
  assert.equal(parseFcp(hex(usim.replace('900170', '9001f0'))).pin, 1);
  // TS 102 221 9.5.2: the universal PIN counts only if its usage qualifier says so.
  assert.equal(parseFcp(hex('620ec60c900140830101950108830111')).pin, 0x11);
  assert.equal(parseFcp(hex('620ec60c900140830101950100830111')).pin, 'disabled');
});

// The recorded ISIMs are blank. These follow the examples in pySim's ts_31_103.py and ts_51_011.py.
test('filled-in ISIM and SMS records', () => {
  const text = (value) => Buffer.from(value).toString('hex');
  assert.equal(decodeText(hex(`8031${text(IMPI)}ffff`)), IMPI);
  assert.equal(decodeText(hex(`808182${text('a'.repeat(130))}`)), 'a'.repeat(130));
  assert.equal(decodePcscf(hex(`800e00${text('pcscf.example')}ff`)), 'pcscf.example');
  assert.equal(decodePcscf(hex('800501c0a80c22')), '192.168.12.34');
  assert.equal(decodePcscf(hex('801102fe800000000000000042d7fffe530335')), 'fe80::42:d7ff:fe53:335');
  const parameters = 'e1ffffffffffffffffffffffff0891945197109099f9ffffff0000a9';
  for (const name of ['', '534d5343ffffffffffffffffffffffff']) {
    assert.equal(decodeSmsc(hex(name + parameters)), '+4915790109999');
  }
  assert.equal(decodeSmsc(hex(parameters.replace('e1', 'e3'))), undefined);
});

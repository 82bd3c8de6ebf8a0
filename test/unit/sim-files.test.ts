import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { ImsError, openSim } from '../../src/index.js';
import { readCredentialsFile } from '../../src/sim/files/credentials-file.js';
import { ACCEPTED, challenge } from '../support/cards.js';
import { hex, IMSI, OP, SUBSCRIBER, temporaryFolder } from '../support/fixtures.js';

const { k: K, opc: OPC } = SUBSCRIBER;
const OTHER = '001010000000043';
const SMSP = 'ffffffffffffffffffffffffe1ffffffffffffffffffffffff0581005155f5ffffffffffff000000';
const spaced = (key) => key.match(/.{8}/g).join(' ');
const pySimRow = (imsi = IMSI, k = K) => `Lab,8900100000000000042,001,01,${imsi},${SMSP},${k},${OPC}\n`;
const VENDOR_HEADER = 'IMSI,ICCID,ACC,PIN1,PUK1,PIN2,PUK2,Ki,OPC,ADM1,KIC1\n';
const vendorRow = (imsi = IMSI, k = K) =>
  `${imsi},8900100000000000042,0004,1234,12345678,4321,87654321,${k},${OPC},11111111,${'5a'.repeat(16)}\n`;
const VENDOR = VENDOR_HEADER + vendorRow();
const open5gs = (imsi = IMSI) =>
  `{"_id":{"$oid":"${'6f'.repeat(12)}"},"imsi":"${imsi}","slice":[{"sst":1}],"security":` +
  `{"k":"${spaced(K)}","amf":"8000","op":null,"opc":"${spaced(OPC)}","sqn":{"$numberLong":"96"}}}\n`;

const FILES = {
  'plain JSON': JSON.stringify(SUBSCRIBER, null, 2),
  'JSON with OP, 0x, a comment and a trailing comma': `// lab\n{"imsi": "${IMSI}", "k": "0x${K}", "op": "${OP}",}`,
  'JSON with OP and OPc that agree': JSON.stringify({ ...SUBSCRIBER, op: OP }),
  'pySim without a header': pySimRow(),
  'pySim with a header': `name,iccid,mcc,mnc,imsi,smsp,ki,opc\n${pySimRow()}`,
  'pySim with a card programmed twice': pySimRow() + pySimRow(),
  "a vendor's CSV": VENDOR,
  'CSV with sep=;': `sep=;\n${VENDOR.replaceAll(',', ';')}`,
  'CSV with title rows': `Order 17, IMSI and keys\n\n,,\n${VENDOR}\nTotal,1\n`,
  'CSV with spaces': VENDOR.replaceAll(',', '   '),
  'CSV with tabs': VENDOR.replaceAll(',', '\t'),
  'CSV with guarded digits and spaced keys': `IMSI,Ki,OPc\n="${IMSI}","${spaced(K)}", 0x${OPC}\n`,
  srsUE: `[rf]\nk = 1\n\n[usim]\nmode = soft\nalgo = milenage\n#op = ${OP}\nopc  = ${OPC}\nk = ${K} # Ki\nimsi = ${IMSI}\n`,
  'srsUE with OP': `[usim]\nalgo = milenage\nop = ${OP}\nk = ${K}\nimsi = ${IMSI}\nimei = 353490069873319\n`,
  'UERANSIM with OPc': `# UE\nsupi: 'imsi-${IMSI}'\nmcc: '001'\nmnc: '01'\nkey: '${K}'\nop: '${OPC}'\nopType: 'OPC'\n`,
  'UERANSIM with OP, unquoted': `supi: imsi-${IMSI}\nmcc: 001\nmnc: 01\nkey: ${K}\nop: ${OP}\nopType: OP\n`,
  Open5GS: open5gs(),
};

const SAVINGS = {
  'as it is': (text) => text,
  'with a BOM and CRLF': (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'as UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'as UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'as UTF-16 without a BOM': (text) => Buffer.from(text, 'utf16le'),
  'in capitals': (text) => text.toUpperCase().replace('NULL', 'null'),
};

function saved(t, content, name = 'subscriber') {
  const path = join(temporaryFolder(t), name);
  writeFileSync(path, content);
  return path;
}

for (const [format, text] of Object.entries(FILES)) {
  test(`${format}, however it is saved`, async (t) => {
    for (const [saving, save] of Object.entries(SAVINGS)) {
      const path = saved(t, save(text));
      const sim = await openSim(path, { stateDirectory: temporaryFolder(t) });
      assert.equal((await sim.readProfile()).imsi, IMSI, saving);
      assert.deepEqual(await sim.authenticate(challenge(9)), ACCEPTED, saving);
      assert.deepEqual(readFileSync(path), Buffer.from(save(text)));
    }
  });
}

test('what a file says besides the keys', async (t) => {
  const read = (text) => readCredentialsFile(saved(t, text));
  assert.equal((await read(FILES.Open5GS)).sqn, 96);
  assert.equal((await read(FILES['srsUE with OP'])).profile.imei, '353490069873319');
  assert.equal((await read(FILES['UERANSIM with OP, unquoted'])).profile.mncLength, 2);
  assert.equal((await read(pySimRow().replace(',01,', ',010,'))).profile.mncLength, 3);
  const { algorithm, resLength } = await read(`[usim]\nalgo = xor\nk = ${K}\nimsi = ${IMSI}\n`);
  assert.deepEqual([algorithm, resLength], ['xor', 8]);
  const digits = `00${'1'.repeat(30)}`;
  assert.deepEqual((await read(`imsi: ${IMSI}\nk: ${digits}\nopc: ${digits}\n`)).k, hex(digits));
  const isim = { impi: 'a@b', impus: ['sip:a@b', 'tel:+1'], domain: 'b' };
  assert.deepEqual((await read(JSON.stringify({ ...SUBSCRIBER, ...isim }))).profile.isim, isim);
});

test('of several subscribers, imsi chooses one, and without it they are listed', async (t) => {
  for (const text of [
    pySimRow(OTHER, OP) + pySimRow(),
    VENDOR_HEADER + vendorRow(OTHER, 'abc') + vendorRow(),
    open5gs(OTHER) + open5gs(),
    `[${open5gs(OTHER)},${open5gs()}]`,
    `- {imsi: '${OTHER}', k: ${OP}, opc: ${OP}}\n- imsi: '${IMSI}'\n  k: ${K}\n  opc: ${OPC}\n`,
  ]) {
    const path = saved(t, text);
    const { profile, k } = await readCredentialsFile(path, IMSI);
    assert.deepEqual([profile.imsi, k], [IMSI, hex(K)]);
    const listing = {
      code: 'credentials-invalid',
      message: RegExp(`2 subscribers: ${OTHER}, ${IMSI}$`),
      hint: /--imsi/,
    };
    await assert.rejects(openSim(path), listing);
    await assert.rejects(openSim(path, { imsi: '001010000000044' }), listing);
  }
  await assert.rejects(openSim(saved(t, VENDOR), { imsi: OTHER }), { message: /are for IMSI 001010000000042, not/ });
});

const FAULTS = [
  [VENDOR_HEADER + vendorRow('1.01E+12'), /line 2: IMSI is in scientific notation/],
  [(VENDOR_HEADER + vendorRow('@')).replaceAll(',', ';').replace('@', '1,01E+12'), /line 2: IMSI is in scientific/],
  [`Cards\n${VENDOR_HEADER}${vendorRow('1010000000042')}`, /line 3: IMSI has only 13 digits.*leading zeros/],
  [`{\n"imsi": 1010000000042, "k": "${K}", "opc": "${OPC}"}`, /line 2: imsi has only 13 digits/],
  [VENDOR_HEADER + vendorRow(IMSI, K.slice(1)), /line 2: Ki has 31 hex digits and needs 32/],
  [VENDOR_HEADER + vendorRow(IMSI, `${K.slice(1)}O`), /line 2: Ki must be a string of 32 hex digits/],
  [VENDOR_HEADER + vendorRow(K), /line 2: IMSI must be a string of 6 to 15 digits/],
  [VENDOR_HEADER + vendorRow(IMSI, `,${K}`), /line 2: the row has 12 cells for 11 columns/],
  [VENDOR_HEADER + vendorRow(IMSI, `"${K}`), /line \d: a quotation mark is not closed/],
  [pySimRow() + pySimRow(IMSI, OP), /line 2: IMSI 001010000000042 is in line 1 too/],
  [`[usim]\nimsi = ${IMSI}\nk = ${K}\nop = ${OPC}\nopc = ${OPC}\n`, /line 4: op and opc do not belong together/],
  [`[usim]\nimsi = ${IMSI}\nk = ${K}\nk = ${OP}\nopc = ${OPC}\n`, /line 3: k is given again.* line 4/],
  [`[usim]\nalgo = comp128\nimsi = ${IMSI}\nk = ${K}\n`, /line 2: algo must be milenage, tuak or xor/],
  ['[usim]\nmode = pcsc\n', /line 2: mode is pcsc/],
  [`supi: imsi-${IMSI}\nkey: ${K}\nop: ${OP.slice(2)}\nopType: OPC\n`, /line 3: op has 30 hex digits/],
  [`supi: imsi-${IMSI}\nkey: ${K}\nop: ${OP}\nopType: TOP\n`, /line 4: opType must be OP or OPC/],
  [`{"imsi": "${IMSI}",\n"k": "${K}"}`, /line 1: opc or op is missing/],
  [`{"imsi": "${IMSI}",\n"k": "${K}" "opc": "${OPC}"}`, /line 2: it is not JSON/],
  ['', /no subscriber was found/],
  ['PK\x03\x04', /workbook/],
];

test('a fault is named by its field and line, and no key is shown', async (t) => {
  for (const [text, message] of FAULTS) {
    const error = await openSim(saved(t, text)).catch((cause) => cause);
    assert.match(String(error.message), message);
    assert.equal(error.code, 'credentials-invalid');
    for (const key of [K, OP, OPC]) assert(!inspect(error).includes(key.slice(4, 12)), error.message);
  }
  await assert.rejects(openSim(join(temporaryFolder(t), 'none')), { message: /ENOENT/, hint: /pcsc:READER/ });
  await assert.rejects(openSim('/dev/null'), { hint: /at:\/dev\/null/ });
});

test('a damaged file gives credentials or an ImsError that shows no key', async (t) => {
  const path = saved(t, '');
  const damage = [
    fc.constantFrom(...Object.values(FILES)),
    fc.nat(),
    fc.nat(3),
    fc.constantFrom(...'",;:{}[]\n\0 *&='),
  ];
  const property = fc.asyncProperty(...damage, async (text, place, length, insert) => {
    const at = place % text.length;
    writeFileSync(path, text.slice(0, at) + insert + text.slice(at + length));
    const isFit = (error) => error instanceof ImsError && !/[\da-f]{16}/i.test(error.message);
    return readCredentialsFile(path).then(Boolean, isFit);
  });
  await fc.assert(property, { numRuns: 1000 });
});

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { openSim } from '../../src/index.js';
import { serialLineOpener } from '../../src/sim/modem/serial-line.js';
import {
  ACCEPTED,
  AUTHENTICATE,
  CELL,
  challenge,
  ICCID,
  ISIM_SUBSCRIBER,
  modemRig,
  PIN,
  tracedCard,
} from '../support/cards.js';
import { IMSI, SUBSCRIBER } from '../support/fixtures.js';

const AT_AUTHENTICATE = /"0.880081/;
const answering =
  (pattern, ...lines) =>
  (command) =>
    pattern.test(command) ? lines : undefined;

function assertChannelsClosed(card) {
  const opened = card.trace.filter(([command, response]) => command.startsWith('007000') && response.length === 6);
  assert(opened.length > 0);
  assert.equal(card.sent(/^007080/).length, opened.length);
}

for (const atMethod of ['csim', 'cgla']) {
  const other = atMethod === 'csim' ? 'cgla' : 'csim';

  test(`a modem with only ${atMethod} is found out by a real command, and its channels are closed`, async () => {
    const card = tracedCard(ISIM_SUBSCRIBER);
    const rig = await modemRig(card, { atMethod });
    const { imsi, iccid, isim } = await rig.readProfile();
    assert.deepEqual([imsi, iccid, isim.impus], [IMSI, ICCID, ISIM_SUBSCRIBER.impus]);
    assert.deepEqual(await rig.authenticate(1, 'isim'), ACCEPTED);
    assert.match(rig.sent(AT_AUTHENTICATE).join(), new RegExp(`^AT\\+${atMethod}=(\\d+,)?78,"\\w{78}"$`, 'i'));
    assert.match(card.sent(AUTHENTICATE)[0], /^01/);
    assert.deepEqual(rig.sent(/=\?/), []);
    assertChannelsClosed(card);
    assert.equal(rig.line, undefined);

    const forced = await modemRig(card, { atMethod }, { atMethod: other });
    await assert.rejects(forced.readProfile(), { code: 'sim-unsupported', message: new RegExp(other, 'i') });
  });

  test(`${atMethod}: echo, unsolicited lines, and answers that come a byte at a time`, async () => {
    const rig = await modemRig(tracedCard(ISIM_SUBSCRIBER), { atMethod, cell: CELL });
    rig.deliver = (text) => {
      const noise = '\r\nRING\r\n\r\n+CEREG: 1\r\n\r\n+CEREG: 1,"FFFF","0FFFFFFF",7\r\n';
      for (const character of text.replace(/\r\n(?=OK|\+C)/g, `${noise}$&`)) rig.say(character);
    };
    const { isim, network } = await rig.readProfile();
    assert.deepEqual([isim.impi, network.cell], [ISIM_SUBSCRIBER.impi, CELL]);
    assert.deepEqual(await rig.authenticate(1, 'isim'), ACCEPTED);
  });

  test(`${atMethod}: a slow answer is waited for, and AUTHENTICATE is never sent again`, async () => {
    const card = tracedCard();
    const rig = await modemRig(card, { atMethod });
    const delayBy = (delay) => {
      card.meddle = (apdu) => (AUTHENTICATE.test(apdu) ? rig.time.sleep(delay) : undefined);
    };
    delayBy(4000);
    const both = Promise.all([rig.sim.authenticate(challenge(1)), rig.sim.readProfile()]);
    assert.deepEqual((await rig.time.finish(both))[0], ACCEPTED);

    // The late answer must not be taken for that of a later command.
    delayBy(12_000);
    await assert.rejects(rig.authenticate(2), { code: 'sim-failure', message: /did not answer AT\+C\w+ in 10 s/ });
    delayBy(0);
    assert.deepEqual(await rig.authenticate(3), ACCEPTED);

    rig.meddle = answering(AT_AUTHENTICATE);
    await assert.rejects(rig.authenticate(4), { code: 'sim-failure', message: /did not answer/ });
    assert.equal(rig.sent(AT_AUTHENTICATE).length, 4);
    assertChannelsClosed(card);
  });

  test(`${atMethod}: the PIN goes to the modem once, and never into an error`, async () => {
    const card = tracedCard(SUBSCRIBER, { pin: PIN });
    let pin = '2468';
    const rig = await modemRig(card, { atMethod }, { pin: () => pin });
    for (const _ of [1, 2]) await assert.rejects(rig.readProfile(), { code: 'pin-rejected', triesLeft: 2 });
    pin = PIN;
    assert.equal((await rig.readProfile()).pin, 'verified');
    assert.deepEqual(rig.sent(/CPIN=/), ['AT+CPIN="2468"', `AT+CPIN="${PIN}"`]);

    await rig.modem.load(card);
    rig.meddle = answering(/CPIN=/);
    const error = await rig.readProfile().catch((cause) => cause);
    assert.match(error.message, /did not answer AT\+CPIN in/);
    assert(!inspect(error).includes(PIN));
  });
}

test('a session id is kept as text', async () => {
  const rig = await modemRig(tracedCard(), { atMethod: 'cgla' });
  let realId;
  rig.deliver = (text) =>
    rig.say(
      text.replace(/\n(\d{3})\r/, (_, id) => {
        realId = id;
        return '\n+CCHO: 0000000001ab23cd\r';
      }),
    );
  const receive = rig.modem.receive.bind(rig.modem);
  rig.modem.receive = (text) => receive(text.replace('0000000001ab23cd', realId));
  assert.deepEqual(await rig.authenticate(1), ACCEPTED);
  assert.deepEqual([...new Set(rig.sent(/CCHC/))], ['AT+CCHC=0000000001ab23cd']);
});

test('CGLA works where the modem hides the MF, has no AT+CUAD, or both', async () => {
  for (const hidden of [/"00A408/, /CUAD/, /"00A408|CUAD/]) {
    for (const subscriber of [SUBSCRIBER, ISIM_SUBSCRIBER]) {
      const rig = await modemRig(tracedCard(subscriber), { atMethod: 'cgla' });
      rig.meddle = answering(hidden, '+CME ERROR: 3');
      const { imsi, isim } = await rig.readProfile();
      assert.deepEqual([imsi, isim?.impi], [IMSI, subscriber.impi]);
    }
  }
});

test('an ISIM that the card lists is not passed over because its channel would not open', async () => {
  const rig = await modemRig(tracedCard(ISIM_SUBSCRIBER));
  rig.meddle = answering(/CCHO="A0000000871004/, '+CME ERROR: 20');
  await assert.rejects(rig.readProfile(), { code: 'sim-failure', message: /AT\+CCHO with error 20/ });
});

test('without logical channels, CSIM borrows the basic one and gives it back on the USIM', async () => {
  const card = tracedCard(ISIM_SUBSCRIBER);
  card.meddle = (apdu) => (apdu.startsWith('0070') ? '6881' : undefined);
  const rig = await modemRig(card, { atMethod: 'csim' });
  assert.deepEqual(await rig.authenticate(1, 'isim'), ACCEPTED);
  assert.equal(card.sent(/^00a4/).at(-1), '00a4040407a0000000871002');
});

test('a response that lost digits on the line is a failure, even in an optional file', async () => {
  const rig = await modemRig(tracedCard(), { atMethod: 'csim' });
  rig.deliver = (text) => rig.say(text.replace('"000000029000"', '"0000029000"'));
  await assert.rejects(rig.readProfile(), { code: 'sim-failure', message: /not as long as it says/ });
});

test('the IMEI, the serving cell and the P-CSCFs, with the settings left as they were', async () => {
  const nr = { radio: 'NR', mcc: '310', mnc: '026', tac: 0xabcdef, id: 0xfedcba987, on5gCore: true };
  for (const cell of [CELL, nr, undefined]) {
    const pcscf = ['192.0.2.1', '192.0.2.11', '2001:db8::1'];
    const rig = await modemRig(tracedCard(), { imei: '490154203237518', cell, pcscf });
    const { imei, network } = await rig.readProfile();
    assert.deepEqual({ imei, ...network }, { imei: '490154203237518', cell, pcscf });
    const name = cell === nr ? 'C5GREG' : 'CEREG';
    const changes = [`AT+${name}=2`, `AT+${name}=0`, 'AT+COPS=3,2', 'AT+COPS=3,0'];
    assert.deepEqual(rig.sent(/(REG|COPS)=/), cell ? changes : []);
  }
});

test('AT+CGCONTRDP in the forms that modems give', async () => {
  const v6 = '32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.9';
  const none = '0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0';
  const rig = await modemRig(tracedCard());
  const answers = {
    'AT+CGCONTRDP': ['ERROR'],
    'AT+CGACT?': ['+CGACT: 1,1', '+CGACT: 2,0', '+CGACT: 3,1', 'OK'],
    'AT+CGCONTRDP=1': ['+CGCONTRDP: 1,5,"internet","10.0.0.2.255.0.0.0","","10.0.0.53","","10.0.0.7","0.0.0.0"', 'OK'],
    'AT+CGCONTRDP=3': [
      `+CGCONTRDP: 3,6,"IMS.mnc001.mcc001.gprs","${v6}.${none}","","${none}","","${v6}","${none}",0`,
      '+CGCONTRDP: 3,6,ims,,,,,"192.0.2.1 2001:0DB8:0:0:0:0:0:A",192.0.2.1',
      'OK',
    ],
    'AT+CGSN': ['SN12AB', 'OK'],
    'AT+CGSN=1': ['+CGSN: "490154203237518"', 'OK'],
  };
  rig.meddle = (command) => answers[command];
  const { imei, network } = await rig.readProfile();
  assert.deepEqual([imei, network.pcscf], ['490154203237518', ['2001:db8::9', '192.0.2.1', '2001:db8::a', '10.0.0.7']]);
});

test('an empty slot, a busy, blocked or nearly blocked SIM, and a silent port each have their own result', async () => {
  const outcome = async (card, meddle = () => undefined) => {
    const rig = Object.assign(await modemRig(card, {}, { pin: () => PIN }), { meddle });
    const { code } = await rig.readProfile().catch((error) => error);
    assert.deepEqual([rig.sent(/CPIN=/), rig.line], [[], undefined]);
    return code;
  };
  const locked = (pinTriesLeft) => tracedCard(SUBSCRIBER, { pin: PIN, pinTriesLeft });
  assert.equal(await outcome(undefined), 'sim-absent');
  assert.equal(await outcome(undefined, answering(/CPIN/, '+CME ERROR: SIM not inserted')), 'sim-absent');
  assert.equal(await outcome(tracedCard(), answering(/CPIN/, '+CME ERROR: 14')), 'sim-busy');
  assert.equal(await outcome(locked(0)), 'pin-blocked');
  assert.equal(await outcome(locked(1)), 'pin-last-try');
  assert.equal(await outcome(locked(3), answering(/CPINR/, 'ERROR')), 'pin-last-try');
  assert.equal(await outcome(tracedCard(), answering(/./)), 'sim-failure');
});

test('removal is reported with or without an unsolicited line, and the port is let go afterwards', async () => {
  const card = tracedCard();
  const rig = await modemRig(card);
  const reports = [];
  rig.sim.watch((isPresent) => reports.push(isPresent));
  await rig.time.run(0);
  await rig.modem.load(undefined);
  await rig.time.run(0);
  assert.deepEqual(reports, [true, false]);
  await assert.rejects(rig.authenticate(1), { code: 'sim-absent' });

  rig.deliver = () => {};
  await rig.modem.load(card);
  rig.deliver = rig.say;
  await rig.time.run(5000);
  assert.deepEqual(reports, [true, false, true]);
  await rig.time.finish(rig.sim.close());
  const count = rig.commands.length;
  await rig.time.run(60_000);
  assert.deepEqual([rig.line, rig.commands.length], [undefined, count]);
});

test('a modem that is unplugged in the middle of a command gives sim-absent', async () => {
  const rig = await modemRig(tracedCard());
  rig.meddle = (command) => {
    if (!AT_AUTHENTICATE.test(command)) return undefined;
    rig.line.onLoss();
    return [];
  };
  await assert.rejects(rig.authenticate(1), { code: 'sim-absent' });
});

test('a PIN cannot carry a second command', async () => {
  const rig = await modemRig(tracedCard(SUBSCRIBER, { pin: PIN }), {}, { pin: () => '1234"\rAT+CFUN=0' });
  await assert.rejects(rig.readProfile(), { code: 'pin-required' });
  assert.deepEqual(rig.sent(/CPIN=|CFUN/), []);
});

test('DTR is raised on Windows, and elsewhere the hang-up setting is left alone', () => {
  const asked = [];
  class SerialPort {
    constructor({ hupcl }) {
      asked.push(hupcl);
    }
  }
  for (const platform of ['win32', 'linux', 'darwin'])
    void serialLineOpener({ SerialPort }, 'port', 9600, platform)({});
  assert.deepEqual(asked, [true, false, false]);
});

test('the lab answers AT+CCHC as TS 27.007 8.46 does', async () => {
  const rig = await modemRig(tracedCard(), { atMethod: 'cgla' });
  const said = [];
  rig.deliver = (text) => said.push(text) && rig.say(text);
  assert.deepEqual(await rig.authenticate(1), ACCEPTED);
  assert.equal(said.at(-1), '\r\n+CCHC\r\n\r\nOK\r\n');
});

test('openSim names a bad option', async () => {
  for (const [source, options, message] of [
    ['at:', {}, /needs a device/],
    ['at:x', { atMethod: 'crsm' }, /atMethod/],
    ['at:x', { baudRate: 0 }, /baudRate/],
    ['pcsc', { pin: '1234' }, /^pin must be a function$/],
    ['pcsc', { reader: 'x' }, /no option "reader"/],
  ]) {
    await assert.rejects(openSim(source, options), { code: 'invalid-option', message });
  }
});

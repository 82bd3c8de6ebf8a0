// Cards, and ways to reach them that need no pcscd and no terminal.
import { AtInterpreter } from '../../src/lab/modem/at-interpreter.js';
import { VirtualCard } from '../../src/lab/uicc/virtual-card.js';
import { createAutn } from '../../src/sim/aka.js';
import { milenage } from '../../src/sim/milenage.js';
import { ModemLink } from '../../src/sim/modem/modem-link.js';
import { CardSim } from '../../src/sim/uicc/card-sim.js';
import { Channel } from '../../src/sim/uicc/channel.js';
import { withApplication } from '../../src/sim/uicc/link.js';
import { hex, SUBSCRIBER } from './fixtures.js';
import { VirtualTime } from './virtual/time.js';

export const ISIM_SUBSCRIBER = {
  ...SUBSCRIBER,
  impi: 'alice@ims.example.org',
  impus: ['sip:alice@ims.example.org', 'tel:+15550100'],
  domain: 'ims.example.org',
};
export const PIN = '73915046';
export const ICCID = `8900${SUBSCRIBER.imsi}`;
export const CELL = { radio: 'E-UTRAN', mcc: '001', mnc: '01', tac: 0x1a2b, id: 0x19b01, on5gCore: false };

/** RAND and the results are those of TS 35.208 test set 1. */
export const RAND = hex('23553cbe9637a89d218ae64dae47bf35');
export const ACCEPTED = {
  outcome: 'success',
  res: hex('a54211d5e3ba50bf'),
  ck: hex('b40ba9a3c58b2a05bbf0d987b21bf8cb'),
  ik: hex('f769bcd751044604127672711c6d3441'),
};

export function challenge(seq, application = 'usim') {
  const functions = milenage(hex(SUBSCRIBER.k), hex(SUBSCRIBER.opc));
  return { rand: RAND, autn: createAutn(functions, RAND, seq * 32, Buffer.alloc(2)), application };
}

/** A card that keeps its exchanges, in hex. `meddle` may answer in its place. */
export function tracedCard(credentials = SUBSCRIBER, options = {}) {
  const card = new VirtualCard(credentials, options);
  const transmit = card.transmit.bind(card);
  return Object.assign(card, {
    trace: [],
    meddle: () => undefined,
    sent: (pattern) => card.trace.map(([command]) => command).filter((command) => pattern.test(command)),
    async transmit(apdu) {
      const exchange = [Buffer.from(apdu).toString('hex')];
      card.trace.push(exchange);
      const instead = await card.meddle(exchange[0]);
      exchange.push(instead ?? (await transmit(apdu)).toString('hex'));
      return hex(exchange[1]);
    },
  });
}

export const AUTHENTICATE = /^0.88/;
export const VERIFY_WITH_PIN = /^0.20000108/;

/** The adapter for whichever card `slot.card` is. */
export function simIn(slot, options) {
  const openChannel = (aid) => withApplication(new Channel(slot.card), aid);
  return new CardSim({ hold: (work) => work({ openChannel }), watch: () => () => {} }, options);
}

/** The adapter for a modem, in virtual time. `rig.meddle` may answer a command in the modem's place. */
export async function modemRig(card, traits = {}, options = {}) {
  const time = new VirtualTime();
  const say = (text) => queueMicrotask(() => rig.line?.onData(text));
  const rig = { time, commands: [], meddle: () => undefined, line: undefined, say, deliver: say };
  const modem = new AtInterpreter(traits, (text) => rig.deliver(text));
  await modem.load(card);
  const openLine = async (listener) => {
    rig.line = listener;
    return {
      close: async () => {
        rig.line = undefined;
      },
      write(text) {
        const command = text.trim();
        rig.commands.push(command);
        const instead = rig.meddle(command);
        if (instead === undefined) modem.receive(text);
        else rig.say(instead.map((line) => `\r\n${line}\r\n`).join(''));
      },
    };
  };
  const sim = new CardSim(new ModemLink(openLine, time, options.atMethod), options);
  return Object.assign(rig, {
    modem,
    sim,
    sent: (pattern) => rig.commands.filter((command) => pattern.test(command)),
    readProfile: () => time.finish(sim.readProfile()),
    authenticate: (...details) => time.finish(sim.authenticate(challenge(...details))),
  });
}

// A modem that is read and then authenticates, with some of what it says damaged and cut anywhere.
import { VirtualCard } from '../../../src/lab/uicc/virtual-card.js';
import { CELL, ISIM_SUBSCRIBER, modemRig, PIN } from '../../support/cards.js';

const LARGEST_BURST = 200_000;
const UNSOLICITED = ['+CPIN: READY', '^SIMST: 1', '+CEREG: 1,"1A2B","00019B01",7', '+CME ERROR: 14'];

export function start({ random, mutate }) {
  return {
    async next() {
      const card = new VirtualCard(ISIM_SUBSCRIBER, random.chance(0.3) ? { pin: PIN } : {});
      const traits = { atMethod: random.pick(['cgla', 'csim']), cell: CELL, pcscf: ['192.0.2.1', '2001:db8::1'] };
      const rig = await modemRig(card, traits, { pin: () => PIN });
      rig.deliver = (text) => {
        if (random.chance(0.98)) return rig.say(text);
        const valid = random.chance(0.3) ? `\r\n${random.pick(UNSOLICITED)}\r\n${text}` : text;
        const said = mutate(valid, LARGEST_BURST).toString('latin1');
        const step = random.pick([1, 64, said.length]);
        queueMicrotask(() => {
          for (let at = 0; at < said.length; at += step) rig.line?.onData(said.slice(at, at + step));
        });
      };
      try {
        await rig.readProfile();
        return (await rig.authenticate(1)).outcome === 'success';
      } finally {
        await rig.time.finish(rig.sim.close());
      }
    },
  };
}

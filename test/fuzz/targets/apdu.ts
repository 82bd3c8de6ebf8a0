// A card that is read and then authenticates, with some of its answers damaged.
import { VirtualCard } from '../../../src/lab/uicc/virtual-card.js';
import { challenge, ISIM_SUBSCRIBER, PIN, simIn } from '../../support/cards.js';

/** An extended APDU, which a reader may pass on though none was asked for. */
const LARGEST_ANSWER = 65_538;

export function start({ random, mutate }) {
  return {
    async next() {
      const options = { smsc: '1', pcscf: ['::1'], pin: PIN, protocol: random.pick(['T=0', 'T=1']) };
      const card = new VirtualCard(ISIM_SUBSCRIBER, options);
      const damage = (answer) =>
        random.chance(0.5)
          ? mutate(answer, LARGEST_ANSWER)
          : Buffer.concat([mutate(answer.subarray(0, -2), LARGEST_ANSWER - 2), answer.subarray(-2)]);
      const transmit = (apdu) => card.transmit(apdu).then((answer) => (random.chance(0.04) ? damage(answer) : answer));
      const sim = simIn({ card: { protocol: card.protocol, transmit } }, { pin: () => PIN });
      await sim.readProfile();
      return (await sim.authenticate(challenge(1, random.pick(['usim', 'isim'])))).outcome === 'success';
    },
  };
}

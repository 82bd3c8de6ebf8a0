import assert from 'node:assert/strict';
import { ALL_SUITES } from '../../../src/ipsec/algorithms.js';
import { formatEntry, mediaMechanismsIn, parseEntries, sameList } from '../../../src/ipsec/sec-agree.js';
import { MAX_MESSAGE_SIZE } from '../../../src/sip/parser.js';
import { splitOutsideQuotes } from '../../../src/sip/syntax.js';

const PARAMETERS = { spiC: 1_000_000_001, spiS: 256, portC: 5100, portS: 6100 };

/** A case reads its list four times. */
export const mostMilliseconds = 2000;

export function start({ random, mutate }) {
  const entry = () => formatEntry(random.pick(ALL_SUITES), random.pick(['trans', 'UDP-enc-tun']), PARAMETERS, 0.5);
  return {
    next() {
      const header = mutate(`${entry()}, ${entry()}, tls;q=0.1, sdes-srtp;mediasec`, MAX_MESSAGE_SIZE);
      const list = splitOutsideQuotes(header.toString(), ',');
      mediaMechanismsIn(list);
      assert(sameList(list, list));
      const usable = parseEntries(list).flatMap(({ parameters }) => parameters ?? []);
      // These go to the kernel as they are.
      for (const { spiC, spiS, portC, portS } of usable) {
        assert([spiC, spiS].every((spi) => spi > 0 && spi === spi >>> 0) && spiC !== spiS);
        assert([portC, portS].every((port) => port > 0 && port === (port & 0xffff)));
      }
      return usable.length > 0;
    },
  };
}

// The decoders of a card's files, on what real cards hold.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { parseFcp } from '../../../src/sim/uicc/fcp.js';
import * as files from '../../../src/sim/uicc/files.js';
import { parseTlvs } from '../../../src/sim/uicc/tlv.js';
import { hex } from '../../support/fixtures.js';

const LARGEST_FILE = 0x8000;
const { cards } = JSON.parse(readFileSync(new URL('../../vectors/real-cards.json', import.meta.url), 'utf8'));
const VALID = cards.flatMap((card) => Object.values(card.files).flatMap((file) => file.split(' ').map(hex)));
const DECODERS = Object.entries(files).flatMap(([name, decode]) => (name.startsWith('decode') ? [decode] : []));

export function start({ random, mutate }) {
  return {
    next() {
      const bytes = mutate(random.pick(VALID), LARGEST_FILE);
      for (const decode of [parseFcp, ...DECODERS]) decode(bytes);
      const objects = parseTlvs(bytes);
      assert(objects.reduce((sum, { value }) => sum + 2 + value.length, 0) <= bytes.length);
      return objects.length > 0;
    },
  };
}

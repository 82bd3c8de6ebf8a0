// Credentials files in every format. No error may show a key.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { readAllCredentials, readCredentialsFile } from '../../../src/sim/files/credentials-file.js';
import { SUBSCRIBER } from '../../support/fixtures.js';

const LARGEST_FILE = 100_000;
const { imsi, k, opc } = SUBSCRIBER;
const VALID = Object.entries({
  'plain.json': JSON.stringify({ ...SUBSCRIBER, impi: 'a@b', impus: ['sip:a@b'], domain: 'b' }, null, 1),
  'export.json': `// export\n{"imsi":"${imsi}", /* keys */ "security":{"k":"${k}","opc":"${opc}","sqn":{"$numberLong":"96"},}}\n`,
  'ue.yaml': `supi: 'imsi-${imsi}'\nmnc: &m '01'\nkey: '${k}'\nop: '${opc}'\nopType: OPC\nlist:\n  - *m\n`,
  'ue.conf': `[rf]\ngain = 1\n[usim]\nmode = soft\nalgo = milenage\nopc = ${opc}\nk = ${k} # key\nimsi = ${imsi}\n`,
  'cards.csv': `Batch 1\r\nIMSI, Ki, OPc\r\n="${imsi}", ${k}, "${opc}"\r\n001010000000043, ${k}, ${opc}\r\n`,
  'cards.txt': `IMSI   KI   OPC\n${imsi}   ${k}   ${opc}\n`,
  'pysim.csv': `Card,8900100000000000042,001,01,${imsi},ff,${k},${opc}\n`,
});

/** The CSV and YAML parsers make an Error for each line that is amiss. */
export const mostMilliseconds = 3000;

export function start({ random, mutate, folder }) {
  return {
    async next() {
      const [name, text] = random.pick(VALID);
      const path = join(folder, name);
      writeFileSync(path, mutate(random.chance(0.1) ? Buffer.from(`\ufeff${text}`, 'utf16le') : text, LARGEST_FILE));
      try {
        return await (random.chance(0.5) ? readAllCredentials(path) : readCredentialsFile(path, imsi));
      } catch (error) {
        const told = inspect(error, { maxStringLength: null });
        assert(!told.includes(k) && !told.includes(opc), 'An error shows a key');
        throw error;
      }
    },
  };
}

// The built package, as a user has it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { openSim } from 'ims-ue';
import { remoteSim } from '../../examples/custom-sim-adapter.mjs';
import { ISIM_SUBSCRIBER } from '../support/cards.js';
import { DOMAIN, hex, IMPI, IMSI, ROOT, SUBSCRIBER } from '../support/fixtures.js';
import { createHosts } from '../support/hosts.js';
import { checkContract, cli } from '../support/sim-checks.js';

test('the built package', async (t) => {
  const hosts = await createHosts(t);

  await t.test('the example adapter keeps the contract', async (t) => {
    const sim = await openSim(ISIM_SUBSCRIBER);
    let isPresent = true;
    const answer = async (path, { rand, autn, application }) => {
      if (path === '/profile') return sim.readProfile();
      const { res, ck, ik, auts } = await sim.authenticate({ rand: hex(rand), autn: hex(autn), application });
      return Object.fromEntries(
        Object.entries({ res, ck, ik, auts }).map(([key, bytes]) => [key, bytes?.toString('hex')]),
      );
    };
    const server = createServer(async (request, response) => {
      const body = await json(request);
      if (isPresent) response.end(JSON.stringify(await answer(request.url, body)));
      else response.writeHead(404).end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    const setPresent = (value) => {
      isPresent = value;
    };
    await checkContract(t, { open: () => remoteSim(`http://127.0.0.1:${server.address().port}`), setPresent });
  });

  await t.test('ims-ue sim lists the subscribers of a file, and shows the one chosen', async () => {
    const path = join(hosts.folder, 'cards.csv');
    const rows = [IMSI, '001010000000043'].map((imsi) => `${imsi};${SUBSCRIBER.k};${SUBSCRIBER.opc}\r\n`);
    writeFileSync(path, `\ufeffIMSI;Ki;OPC\r\n${rows.join('')}`);
    const unsure = await cli(hosts, ['sim', '--sim', path]).done;
    assert.equal(unsure.status, 1);
    assert.match(unsure.stderr, /2 subscribers: 001010000000042, 001010000000043\nNext: .*--imsi/);
    assert.deepEqual((await cli(hosts, ['sim', '--sim', path, '--imsi', IMSI]).done).stdout.split('\n'), [
      `IMSI    ${IMSI}  (from the credentials file)`,
      `IMPI    ${IMPI}  (derived from the IMSI)`,
      `IMPU    sip:${IMPI}  (derived from the IMSI)`,
      `Domain  ${DOMAIN}  (derived from the IMSI)`,
      'PIN     none',
      '',
    ]);
  });

  await t.test('without the optional packages, and without the CSV and YAML ones, JSON still works', async () => {
    const copy = join(hosts.folder, 'installed');
    mkdirSync(join(copy, 'node_modules'), { recursive: true });
    for (const name of ['dist', 'package.json']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
    const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const needed = Object.keys(dependencies).filter((name) => name !== 'csv-parse' && name !== 'yaml');
    for (const name of new Set(needed.map((whole) => whole.split('/')[0]))) {
      symlinkSync(join(ROOT, 'node_modules', name), join(copy, 'node_modules', name));
    }
    const show = (script, sim) => hosts.start(process.execPath, [join(copy, 'dist', script), 'sim', '--sim', sim]).done;
    assert.match((await show('cli.js', 'pcsc')).stderr, /\[package-missing\].*`npm install smartcard`/);
    assert.match((await show('cli.cjs', 'at:modem')).stderr, /\[package-missing\].*`npm install serialport`/);
    assert.match((await show('cli.js', hosts.simFile)).stdout, new RegExp(`^IMSI +${IMSI}`));
  });
});

import { join } from 'node:path';
import { DOMAIN, ROOT, SUBSCRIBER } from './fixtures.js';
import { remote, until } from './hosts.js';

/** Debian's Kamailio as the P-CSCF, in the core's namespace. Returns the registrar behind it. */
export async function startKamailio(hosts, settings = {}) {
  const registrar = remote(hosts, 'registrar-process.js');
  await registrar.start({ ...SUBSCRIBER, domain: DOMAIN, ...settings });
  const config = join(ROOT, 'test/support/kamailio-pcscf.cfg');
  const kamailio = hosts.core.start('kamailio', ['-DD', '-E', '-m', '32', '-M', '8', '-Y', hosts.folder, '-f', config]);
  await until(() => {
    if (kamailio.status !== undefined) throw new Error(`Kamailio exited:\n${kamailio.stderr}`);
    return hosts.core.run('ss', '-Hltn').includes(':6100');
  });
  return { registrar, kamailio };
}

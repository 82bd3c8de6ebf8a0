import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DOMAIN, ROOT, SUBSCRIBER } from './fixtures.js';
import { remote, until } from './hosts.js';

/** Debian's Kamailio, in the core's namespace. It is ready when it listens on `tcpPort`. */
export async function runKamailio(hosts, config, tcpPort, definitions = {}) {
  const defined = Object.entries(definitions).flatMap(([name, value]) => ['-A', `${name}="${value}"`]);
  const flags = ['-DD', '-E', '-m', '32', '-M', '8', '-Y', hosts.folder, '-f', join(ROOT, 'test/support', config)];
  const kamailio = hosts.core.start('kamailio', [...flags, ...defined]);
  const listening = new RegExp(`:${tcpPort.toString(16)} 0+:0+ 0A `, 'i');
  await until(() => {
    if (kamailio.status !== undefined) throw new Error(`Kamailio exited:\n${kamailio.stderr}`);
    return listening.test(readFileSync(`/proc/${hosts.core.pid}/net/tcp`, 'utf8'));
  });
  return kamailio;
}

/** As a P-CSCF with IPsec. Returns the registrar behind it. */
export async function startKamailio(hosts) {
  const registrar = remote(hosts, 'registrar-process.js');
  await registrar.start({ ...SUBSCRIBER, domain: DOMAIN });
  await runKamailio(hosts, 'kamailio-pcscf.cfg', 6100);
  return { registrar };
}

/** As a registrar and proxy for example.org. With `presence` it serves PUBLISH and SUBSCRIBE too. */
export function startProxy(hosts, { presence = false } = {}) {
  const tables = join(hosts.folder, 'dbtext');
  if (presence) cpSync('/usr/share/kamailio/dbtext/kamailio', tables, { recursive: true });
  return runKamailio(hosts, 'kamailio-proxy.cfg', 5060, presence ? { PRESENCE_DB: `text://${tables}` } : {});
}

import { isIPv6Address } from '../../base/endpoint.js';
import { systemRandom } from '../../base/random.js';
import { expandKeys, type Suite, suiteName } from '../algorithms.js';
import type { SecurityAssociation } from '../backend.js';
import { randomSpi } from '../sec-agree.js';
import { deleteSa, putSa, submit, throwOnFailure } from './requests.js';

const DISCARD_PORT = 9;
const PROBE_LIFETIME = 5;
const known = new Set<string>();

/** Adds and deletes a throwaway SA for each suite, so that a lack shows before anything is offered. */
export async function requireKernelSupport(address: string, suites: readonly Suite[]): Promise<void> {
  const family = isIPv6Address(address) ? 'IPv6' : 'IPv4';
  for (const suite of suites) {
    const doing = `run ESP over ${family} using ${suiteName(suite)}`;
    if (known.has(doing)) continue;
    const endpoint = { address, port: DISCARD_PORT };
    const sa: SecurityAssociation = {
      direction: 'in',
      spi: randomSpi(systemRandom, []),
      local: endpoint,
      remote: endpoint,
      keys: expandKeys(suite, { ck: systemRandom.bytes(16), ik: systemRandom.bytes(16) }, 'pc-us'),
    };
    throwOnFailure(await submit([putSa('add-sa', sa, PROBE_LIFETIME)]), doing);
    await submit([deleteSa(sa)]);
    known.add(doing);
  }
}

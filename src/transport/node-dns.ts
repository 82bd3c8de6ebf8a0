import { lookup, Resolver } from 'node:dns/promises';
import { isIpAddress } from '../base/endpoint.js';
import type { Dns } from './network.js';
import type { NodeInterface } from './node-interface.js';

export function nodeDns(resolvers: readonly string[], bound: NodeInterface): Dns {
  let made: Resolver | undefined;
  const resolver = (): Resolver => {
    if (made) return made;
    made = new Resolver({ timeout: 2000, tries: 2 });
    if (resolvers.length > 0) {
      made.setServers(resolvers);
      made.setLocalAddress(bound.addressFor('0.0.0.0') ?? '0.0.0.0', bound.addressFor('::') ?? '::');
    }
    return made;
  };
  return {
    async addresses(host: string): Promise<string[]> {
      if (isIpAddress(host)) return [host];
      // The system's own lookup also knows the hosts file and mDNS.
      if (resolvers.length === 0) return (await lookup(host, { all: true })).map(({ address }) => address);
      const lookups = [resolver().resolve6(host), resolver().resolve4(host)];
      const found = (await Promise.all(lookups.map((lookup) => lookup.catch(() => [])))).flat();
      return found.length > 0 ? found : (lookups[1] ?? []);
    },
    naptr: (name) => resolver().resolveNaptr(name),
    srv: (name) => resolver().resolveSrv(name),
    cancel: () => made?.cancel(),
  };
}

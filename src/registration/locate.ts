import type { Endpoint } from '../base/endpoint.js';
import { errnoOf, ImsError, toImsError } from '../base/errors.js';
import type { Network, Route } from '../transport/network.js';
import type { PcscfAddress } from './settings.js';

export interface Path {
  pcscf: Endpoint;
  route: Route;
}

const OUT_OF_RESOURCES = ['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS'];

/** The first of a P-CSCF's addresses to which there is a route. */
export async function locate(network: Network, { host, port }: PcscfAddress, localAddress?: string): Promise<Path> {
  const addresses = await network.resolve(host).catch((error: unknown) => {
    throw toImsError(error, 'dns-failure', `Looking up ${host}`);
  });
  let cause: unknown;
  for (const address of addresses) {
    const pcscf = { address, port };
    try {
      return { pcscf, route: await network.route(pcscf, localAddress) };
    } catch (error) {
      if (OUT_OF_RESOURCES.includes(errnoOf(error) ?? '')) throw toImsError(error, 'socket-failure', 'Finding a route');
      cause = error;
    }
  }
  const from = localAddress ? ` from ${localAddress}` : '';
  throw new ImsError('no-route', `There is no route${from} to the P-CSCF ${host} (${errnoOf(cause)})`, { cause });
}

/** An error if the path has gone. A newer, preferred address does not count while ours still works. */
export async function checkPath(network: Network, { pcscf, route }: Path): Promise<ImsError | undefined> {
  try {
    await network.route(pcscf, route.localAddress);
    return undefined;
  } catch (cause) {
    if (OUT_OF_RESOURCES.includes(errnoOf(cause) ?? '')) return undefined;
    return new ImsError('address-lost', `${route.localAddress} has lost its address, link or route`, { cause });
  }
}

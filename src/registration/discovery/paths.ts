import { type MechanismName, mechanismNamed } from '../../access/mechanisms.js';
import { sameEndpoint } from '../../base/endpoint.js';
import { errnoOf, ImsError, type Notice, toImsError } from '../../base/errors.js';
import { type Dns, isSecure, type Network, type Route, type Transport } from '../../transport/network.js';
import type { Settings } from '../settings.js';
import type { PcscfAddress } from './address.js';
import { gather, type Target, targetsOf } from './dns.js';

export interface Path extends Target {
  route: Route;
}

const OUT_OF_RESOURCES = ['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS'];

/** Those that DNS may choose from. Undefined if the address names one that the mechanism cannot use. */
function transportsFor(
  address: PcscfAddress,
  mechanism: MechanismName,
  wanted: Transport | undefined,
): [Transport, ...Transport[]] | undefined {
  const { transports } = mechanismNamed(mechanism);
  if (address.transport) return transports.includes(address.transport) ? [address.transport] : undefined;
  if (wanted && transports.includes(wanted)) return [wanted];
  const [usual, ...others] = transports;
  return [usual, ...others.filter((other) => isSecure(other) === isSecure(usual))];
}

/** Every P-CSCF behind these addresses to which there is a route, in order. */
export async function findPaths(
  addresses: readonly PcscfAddress[],
  mechanism: MechanismName,
  { network, random, transport, localAddress }: Pick<Settings, 'network' | 'random' | 'transport' | 'localAddress'>,
  dns: Dns,
  notify: (notice: Notice) => void,
): Promise<Path[]> {
  const lookups = addresses.flatMap((address) => {
    const transports = transportsFor(address, mechanism, transport);
    return transports ? targetsOf(address, transports, { dns, random }) : [];
  });
  if (lookups.length === 0) throw new ImsError('no-pcscf', `No P-CSCF has a transport that ${mechanism} can use`);
  const named = await gather(lookups);
  const targets = named.found.filter(
    (target, index, all) => all.findIndex(({ pcscf }) => sameEndpoint(pcscf, target.pcscf)) === index,
  );
  const routed = await gather(targets.map(async (target) => [await pathTo(network, target, localAddress)]));
  if (routed.found.length === 0) throw routed.failures[0] ?? named.failures[0];
  for (const failure of named.failures) {
    const error = toImsError(failure, 'dns-failure', 'Looking up a P-CSCF');
    notify({ code: 'pcscf-skipped', message: error.message, error });
  }
  return routed.found;
}

async function pathTo(network: Network, target: Target, localAddress?: string): Promise<Path> {
  try {
    return { route: await network.route(target.pcscf, localAddress), ...target };
  } catch (cause) {
    if (OUT_OF_RESOURCES.includes(errnoOf(cause) ?? '')) throw toImsError(cause, 'socket-failure', 'Finding a route');
    const from = localAddress ? ` from ${localAddress}` : '';
    throw new ImsError('no-route', `There is no route${from} to the P-CSCF ${target.host} (${errnoOf(cause)})`, {
      cause,
    });
  }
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

import type { Clock } from '../base/clock.js';
import { type Random, systemRandom } from '../base/random.js';
import { systemClock } from '../base/system-clock.js';
import type { BackendOpener } from '../ipsec/backend.js';
import { openBackend } from '../ipsec/open-backend.js';
import type { Network } from '../transport/network.js';
import { nodeNetwork } from '../transport/node-network.js';

/** All that the client and the lab take from the machine they run on. */
export interface Host {
  clock: Clock;
  random: Random;
  network: Network;
  openBackend: BackendOpener;
}

/** The options key under which the project's own simulation and command line hand in another host. It is not exported. */
export const HOST: unique symbol = Symbol('host');

export function hostOf(options: object & { interface?: string }): Host {
  return (
    (options as { [HOST]?: Host })[HOST] ?? {
      clock: systemClock,
      random: systemRandom,
      network: nodeNetwork(options.interface),
      openBackend,
    }
  );
}

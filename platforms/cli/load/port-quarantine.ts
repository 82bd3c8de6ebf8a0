import type { BackendOpener } from '../../../src/ipsec/backend.js';
import { TEMPORARY_LIFETIME } from '../../../src/ipsec/sa-set.js';
import type { Port } from '../../../src/transport/network.js';

/**
 * A P-CSCF knows a UE by its address and protected port, and refuses a pair that is still in its SA table
 * (TS 33.203 7.1). Our clients share an address, so a port that one has closed is kept from the others for a while.
 */
export class PortQuarantine {
  private readonly closed = new Map<number, { owner: object; at: number }>();

  /** The back ends for one client. */
  guard(open: BackendOpener): BackendOpener {
    const owner = {};
    return async (request) => {
      const backend = await open(request);
      return {
        name: backend.name,
        install: (...details) => backend.install(...details),
        close: () => backend.close(),
        openPort: async (number, events) => {
          const last = this.closed.get(number);
          if (last && last.owner !== owner && performance.now() - last.at < TEMPORARY_LIFETIME * 1000) {
            throw Object.assign(new Error(`port ${number} was in use just now`), { code: 'EADDRINUSE' });
          }
          return this.watched(await backend.openPort(number, events), owner);
        },
      };
    };
  }

  private watched(port: Port, owner: object): Port {
    return {
      local: port.local,
      send: (...details) => port.send(...details),
      connect: (...details) => port.connect(...details),
      close: () => {
        this.closed.set(port.local.port, { owner, at: performance.now() });
        port.close();
      },
    };
  }
}

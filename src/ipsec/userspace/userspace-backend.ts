import type { Timer } from '../../base/clock.js';
import { errnoOf, ImsError, toImsError } from '../../base/errors.js';
import type { Lease } from '../../base/shared.js';
import { systemClock } from '../../base/system-clock.js';
import type { Port, PortEvents } from '../../transport/network.js';
import type { BackendRequest, InstalledSas, IpsecBackend, SecurityAssociation } from '../backend.js';
import { NAT_PORT } from '../nat-socket.js';
import { type Carrier, openCarrier, type PeerPort } from './carrier.js';
import { type TunDevice, tunDevices } from './tun-device.js';
import { UserspacePort } from './userspace-port.js';

/** ESP in this process, for kernels that have none. All that it holds dies with the process. */
export class UserspaceBackend implements IpsecBackend {
  readonly name = 'userspace';
  private readonly ports = new Map<number, UserspacePort>();

  private constructor(
    private readonly request: BackendRequest,
    private readonly carrier: Carrier,
    private readonly tun: Lease<TunDevice> | undefined,
  ) {}

  static open(request: BackendRequest): UserspaceBackend {
    const carrier = openCarrier(request);
    try {
      return new UserspaceBackend(request, carrier, acquireTun(request));
    } catch (error) {
      carrier.close();
      throw error;
    }
  }

  async openPort(number: number, events: PortEvents): Promise<Port> {
    const { localAddress: address, tunnel } = this.request;
    const port = await UserspacePort.open({ address: tunnel?.innerAddress ?? address, port: number }, events, {
      address,
      carrier: this.carrier,
      tun: this.tun?.value,
      onClose: () => this.ports.delete(number),
    });
    this.ports.set(number, port);
    return port;
  }

  async install(sas: readonly SecurityAssociation[], lifetime: number, onLost: () => void): Promise<InstalledSas> {
    const removers: (() => void)[] = [];
    const peer: PeerPort = { port: this.request.tunnel?.role === 'ue' ? NAT_PORT : undefined };
    let timer: Timer | undefined;
    const remove = (): void => {
      timer?.cancel();
      // The resets of connections that were just closed are still in the device's queue.
      this.tun?.value.flush();
      for (const remover of removers.splice(0)) remover();
    };
    const lose = (): void => {
      if (removers.length === 0) return;
      onLost();
      remove();
    };
    const setLifetime = async (seconds: number): Promise<void> => {
      timer?.cancel();
      if (removers.length > 0) timer = systemClock.after(seconds * 1000, lose);
    };
    try {
      for (const sa of sas) {
        const port = this.ports.get(sa.local.port);
        if (!port) throw new ImsError('ipsec-failure', `Port ${sa.local.port} was closed before its SAs were ready`);
        removers.push(port.add(sa, peer, lose));
      }
    } catch (error) {
      remove();
      throw error;
    }
    await setLifetime(lifetime);
    return { setLifetime, remove: async () => remove() };
  }

  close(): void {
    this.tun?.release();
    this.carrier.close();
  }
}

function acquireTun({ needsTcp, notify }: BackendRequest): Lease<TunDevice> | undefined {
  try {
    return tunDevices.acquire();
  } catch (cause) {
    if (errnoOf(cause) === 'EPERM' && (cause as NodeJS.ErrnoException).syscall !== 'open') {
      throw new ImsError('ipsec-permission', 'User-space ESP needs CAP_NET_ADMIN, which this process lacks');
    }
    const error = toImsError(cause, 'tun-unavailable', 'User-space ESP carries TCP through /dev/net/tun');
    if (needsTcp) throw error;
    notify({ code: 'tcp-unavailable', message: `${error.message}. Only UDP will work`, error });
    return undefined;
  }
}

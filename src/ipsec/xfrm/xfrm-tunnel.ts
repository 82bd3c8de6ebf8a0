import { addon } from '../../base/addon.js';
import { toImsError } from '../../base/errors.js';
import { type Lease, Shared } from '../../base/shared.js';
import type { BackendRequest, Tunnel } from '../backend.js';
import { acquireNatSocket, NAT_PORT, type NatSocket } from '../nat-socket.js';
import type { Ends } from './requests.js';

const UNUSED_MTU = 1280;

/**
 * The kernel delivers an inner packet only if its address is this host's. So the NAT's address goes on a TUN device,
 * which carries nothing and, unlike an address on a real interface, goes with the process.
 */
const borrowedAddresses = new Shared((address: string) => {
  const { fd, name } = addon().openTun('imsnat%d');
  try {
    addon().configureTun(name, address, address, UNUSED_MTU);
  } catch (error) {
    addon().close(fd);
    throw error;
  }
  return { close: () => addon().close(fd) };
});

/** What the kernel needs besides the SAs to run ESP through a NAT. */
export class XfrmTunnel {
  private readonly socket: Lease<NatSocket>;
  private readonly address?: Lease<unknown>;

  constructor(
    request: BackendRequest,
    private readonly tunnel: Tunnel,
  ) {
    this.socket = acquireNatSocket('xfrm', request, tunnel);
    if (tunnel.innerAddress === request.localAddress) return;
    try {
      this.address = borrowedAddresses.acquire(tunnel.innerAddress);
    } catch (error) {
      this.socket.release();
      throw toImsError(error, 'tun-unavailable', "Behind a NAT, the kernel's ESP needs /dev/net/tun");
    }
  }

  ends(): Ends {
    return { local: this.socket.value.local, remote: { address: this.tunnel.peerAddress, port: NAT_PORT } };
  }

  close(): void {
    this.address?.release();
    this.socket.release();
  }
}

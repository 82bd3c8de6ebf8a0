import type { Socket } from 'node:dgram';
import { addon } from '../base/addon.js';
import type { Timer } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import { errnoOf, toImsError } from '../base/errors.js';
import { type Lease, Shared } from '../base/shared.js';
import { systemClock } from '../base/system-clock.js';
import { bindNative, createUdpSocket } from '../transport/node-sockets.js';
import type { BackendName, BackendRequest, Tunnel } from './backend.js';
import { userspaceDrops } from './userspace/drops.js';

export const NAT_PORT = 4500;
/** RFC 3948 2.3 */
const KEEP_ALIVE = Buffer.of(0xff);

/** The packet's memory may be reused after the call. */
export type EspReceiver = (packet: Buffer, from: Endpoint) => void;

export function deliverEsp(receivers: ReadonlyMap<number, EspReceiver>, packet: Buffer, from: Endpoint): void {
  if (packet.length < 8) return;
  const receiver = receivers.get(packet.readUInt32BE(0));
  if (receiver) receiver(packet, from);
  else userspaceDrops.XfrmInNoStates++;
}

/** The UDP port by which ESP crosses a NAT (RFC 3948). */
export class NatSocket {
  /** By SPI. Unused if the kernel takes the packets. */
  readonly receivers = new Map<number, EspReceiver>();
  readonly local: Endpoint;
  private readonly socket: Socket;

  constructor(address: string, backend: BackendName, role: Tunnel['role'], device?: string) {
    const open = (port: number): number =>
      addon().openSocket('udp', { address, port }, { device, ...(backend === 'xfrm' && { decapsulate: true }) });
    let fd: number;
    try {
      fd = open(NAT_PORT);
    } catch (error) {
      // An IKE daemon or another client may have it. The NAT changes the UE's port in any case.
      if (role !== 'ue' || errnoOf(error) !== 'EADDRINUSE') throw error;
      fd = open(0);
    }
    this.socket = bindNative(createUdpSocket(address), fd);
    this.local = { address, port: this.socket.address().port };
    // A datagram that cannot be sent is a lost packet.
    this.socket.on('error', () => {});
    this.socket.on('message', (packet, from) => deliverEsp(this.receivers, packet, from));
  }

  send(packet: Buffer, to: Endpoint): void {
    this.socket.send(packet, to.port, to.address);
  }

  close(): void {
    this.socket.close();
  }
}

const sockets = new Shared((...details: ConstructorParameters<typeof NatSocket>) => new NatSocket(...details));

/** Sends the tunnel's keep-alives until it is released. */
export function acquireNatSocket(backend: BackendName, request: BackendRequest, tunnel: Tunnel): Lease<NatSocket> {
  let lease: Lease<NatSocket>;
  try {
    lease = sockets.acquire(request.localAddress, backend, tunnel.role, request.device);
  } catch (error) {
    throw toImsError(error, 'ipsec-failure', `Opening UDP port ${NAT_PORT} for ESP`);
  }
  let timer: Timer | undefined;
  const keepAlive = (seconds: number): void => {
    timer = systemClock.after(seconds * 1000, () => {
      lease.value.send(KEEP_ALIVE, { address: tunnel.peerAddress, port: NAT_PORT });
      keepAlive(seconds);
    });
  };
  if (tunnel.keepAlive) keepAlive(tunnel.keepAlive);
  return {
    value: lease.value,
    release(): void {
      timer?.cancel();
      lease.release();
    },
  };
}

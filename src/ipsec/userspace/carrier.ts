import { addressBytes } from '../../base/endpoint.js';
import { errnoOf, ImsError, toImsError } from '../../base/errors.js';
import type { BackendRequest, SecurityAssociation, Tunnel } from '../backend.js';
import { acquireNatSocket, type EspReceiver } from '../nat-socket.js';
import type { EspPayload } from './esp.js';
import { espSockets } from './esp-socket.js';
import { IP_IN_IP, ipv4Packet, ipv4Payload } from './packets.js';

/** The UDP port at which an SA set's peer takes ESP, once that is known. */
export interface PeerPort {
  port?: number;
}

/** How ESP travels: bare in transport mode, or in UDP in tunnel mode. */
export interface Carrier {
  /** By SPI. */
  readonly receivers: Map<number, EspReceiver>;
  send(packet: Buffer, address: string, peer: PeerPort): void;
  wrap(payload: EspPayload, sa: SecurityAssociation): EspPayload;
  /** Undefined if it does not fit the SA. */
  unwrap(payload: EspPayload, sa: SecurityAssociation): EspPayload | undefined;
  close(): void;
}

export function openCarrier(request: BackendRequest): Carrier {
  return request.tunnel ? openTunnel(request, request.tunnel) : openBare(request);
}

function openBare({ localAddress, device }: BackendRequest): Carrier {
  try {
    const { value: socket, release } = espSockets.acquire(localAddress, device);
    const same = (payload: EspPayload): EspPayload => payload;
    const send = (packet: Buffer, address: string): void => socket.send(packet, address);
    return { receivers: socket.receivers, send, wrap: same, unwrap: same, close: release };
  } catch (error) {
    if (errnoOf(error) !== 'EPERM') throw toImsError(error, 'ipsec-failure', 'Opening a raw socket for ESP');
    throw new ImsError('ipsec-permission', 'User-space ESP needs CAP_NET_RAW, which this process lacks');
  }
}

function openTunnel(request: BackendRequest, tunnel: Tunnel): Carrier {
  const { value: socket, release } = acquireNatSocket('userspace', request, tunnel);
  return {
    receivers: socket.receivers,
    send: (packet, address, { port }) => void (port && socket.send(packet, { address, port })),
    wrap: ({ protocol, bytes }, { local, remote }) => ({
      protocol: IP_IN_IP,
      bytes: ipv4Packet(protocol, local.address, remote.address, bytes),
    }),
    unwrap: innerPayload,
    close: release,
  };
}

/** An inner fragment is dropped: a peer that fragments does so after ESP, and the kernel reassembles that. */
function innerPayload({ protocol, bytes }: EspPayload, sa: SecurityAssociation): EspPayload | undefined {
  const addresses = Buffer.concat([addressBytes(sa.remote.address), addressBytes(sa.local.address)]);
  if (protocol !== IP_IN_IP || !addresses.equals(bytes.subarray(12, 20))) return undefined;
  if ((bytes.readUInt16BE(6) & 0x3fff) !== 0) return undefined;
  return { protocol: bytes.readUInt8(9), bytes: ipv4Payload(bytes.subarray(0, bytes.readUInt16BE(2))) };
}

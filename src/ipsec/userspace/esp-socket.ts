import { addon, watchDescriptor } from '../../base/addon.js';
import { isIPv6Address } from '../../base/endpoint.js';
import { Shared } from '../../base/shared.js';
import { deliverEsp, type EspReceiver } from '../nat-socket.js';
import { ipv4Payload } from './packets.js';

/** So that a flood cannot starve the event loop. */
const PACKETS_PER_TURN = 64;

/** The raw socket of one local address. The kernel fragments and reassembles for it. */
export class EspSocket {
  /** By SPI. */
  readonly receivers = new Map<number, EspReceiver>();
  private readonly buffer = Buffer.alloc(65536);
  private readonly fd: number;
  private stop?: () => void;

  constructor(
    private readonly address: string,
    device?: string,
  ) {
    this.fd = addon().openSocket('esp', { address, port: 0 }, { device });
    this.stop = watchDescriptor(this.fd, () => this.read());
  }

  send(packet: Buffer, to: string): void {
    addon().sendTo(this.fd, packet, to);
  }

  close(): void {
    this.stop?.();
    this.stop = undefined;
  }

  private read(): void {
    for (let count = 0; count < PACKETS_PER_TURN && this.stop; count++) {
      const received = addon().receiveFrom(this.fd, this.buffer);
      if (!received) return;
      const [length, address] = received;
      const bytes = this.buffer.subarray(0, length);
      // Only a raw IPv4 socket hands over the IP header.
      const packet = isIPv6Address(this.address) ? bytes : ipv4Payload(bytes);
      deliverEsp(this.receivers, packet, { address, port: 0 });
    }
  }
}

export const espSockets = new Shared((address: string, device?: string) => new EspSocket(address, device));

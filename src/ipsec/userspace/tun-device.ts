import { readSync, writeSync } from 'node:fs';
import { addon, watchDescriptor } from '../../base/addon.js';
import { errnoOf } from '../../base/errors.js';
import { Shared } from '../../base/shared.js';
import { addressSegment, ipv4Packet, ipv4Payload, TCP, TCP_HEADER } from './packets.js';

const NAME_PREFIX = 'imsesp';
/** Keeps a segment, once wrapped in ESP and IPv6, within the smallest IPv6 MTU. */
const MTU = 1200;

/**
 * Lends user-space ESP the kernel's TCP. Sockets bound to this device talk to a made-up peer, and what they
 * send is read here. The link is IPv4 whatever the real path is, and so needs no route or firewall mark.
 */
export class TunDevice {
  readonly name: string;
  readonly address: string;
  readonly peer: string;
  /** By the socket's port. The segment's memory is reused after the call. */
  readonly senders = new Map<number, (segment: Buffer) => void>();
  private readonly buffer = Buffer.alloc(MTU);
  private readonly fd: number;
  private stop?: () => void;

  constructor() {
    ({ fd: this.fd, name: this.name } = addon().openTun(`${NAME_PREFIX}%d`));
    // The kernel gives the lowest free number, which makes the addresses unique too. 240/4 is never routed.
    const number = Number(this.name.slice(NAME_PREFIX.length));
    this.address = `240.${number >> 8}.${number & 0xff}.1`;
    this.peer = `240.${number >> 8}.${number & 0xff}.2`;
    try {
      addon().configureTun(this.name, this.address, this.peer, MTU);
    } catch (error) {
      addon().close(this.fd);
      throw error;
    }
    this.stop = watchDescriptor(this.fd, () => this.flush());
  }

  /** Hands a segment to the socket at `port`, as if from `peerPort` of the peer. */
  inject(segment: Buffer, peerPort: number, port: number): void {
    if (!this.stop) return;
    addressSegment(segment, TCP, { address: this.peer, port: peerPort }, { address: this.address, port });
    try {
      writeSync(this.fd, ipv4Packet(TCP, this.peer, this.address, segment));
    } catch {
      // A lost segment, which TCP sends again.
    }
  }

  /** Passes on all that the sockets have sent so far. */
  flush(): void {
    while (this.stop) {
      const packet = this.buffer.subarray(0, this.read());
      if (packet.length === 0) return;
      const segment = ipv4Payload(packet);
      const isTcp = (packet[0] ?? 0) >> 4 === 4 && packet[9] === TCP && segment.length >= TCP_HEADER;
      if (isTcp) this.senders.get(segment.readUInt16BE(0))?.(segment);
    }
  }

  close(): void {
    this.stop?.();
    this.stop = undefined;
  }

  private read(): number {
    try {
      return readSync(this.fd, this.buffer);
    } catch (error) {
      // Anything else means that the device was deleted, and polling it would spin.
      if (errnoOf(error) !== 'EAGAIN') this.close();
      return 0;
    }
  }
}

export const tunDevices = new Shared(() => new TunDevice());

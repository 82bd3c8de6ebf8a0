import { addon } from '../../base/addon.js';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import { errnoOf, ImsError } from '../../base/errors.js';
import type { Connection, Port, PortEvents } from '../../transport/network.js';
import type { SecurityAssociation } from '../backend.js';
import type { Carrier, PeerPort } from './carrier.js';
import { userspaceDrops } from './drops.js';
import { openEsp, sealEsp } from './esp.js';
import { TCP, TCP_HEADER, UDP, UDP_HEADER, udpDatagram } from './packets.js';
import { ReplayWindow } from './replay-window.js';
import { TcpBridge } from './tcp-bridge.js';
import type { TunDevice } from './tun-device.js';

const LAST_SEQUENCE = 2 ** 32 - 1;

interface Outbound {
  readonly sa: SecurityAssociation;
  readonly peer: PeerPort;
  sequence: number;
  onExhausted(): void;
}

/** A protected port whose packets this process wraps and unwraps. UDP never touches the kernel's UDP. */
export class UserspacePort implements Port {
  /** By peer, the newest last. */
  private readonly outbound = new Map<string, Outbound[]>();
  /** They reserve the port on the real interface, and drop the clear text that comes to it. */
  private readonly deafSockets: number[] = [];
  private bridge?: TcpBridge;

  private constructor(
    readonly local: Endpoint,
    private readonly carrier: Carrier,
    private readonly events: PortEvents,
    private readonly onClose: () => void,
  ) {}

  static async open(
    local: Endpoint,
    events: PortEvents,
    host: { address: string; carrier: Carrier; tun?: TunDevice; onClose(): void },
  ): Promise<UserspacePort> {
    const port = new UserspacePort(local, host.carrier, events, host.onClose);
    const reserved = { address: host.address, port: local.port };
    try {
      port.deafSockets.push(addon().openSocket('udp', reserved, { deaf: true }));
      port.deafSockets.push(addon().openSocket('tcp', reserved, { deaf: true }));
      port.bridge =
        host.tun &&
        (await TcpBridge.open(host.tun, local, {
          segment: (segment, to) => void port.transmit(TCP, segment, to),
          connection: events.connection,
        }));
      return port;
    } catch (error) {
      port.release();
      throw error;
    }
  }

  send(bytes: Buffer, to: Endpoint): void {
    const error =
      bytes.length + UDP_HEADER > 0xffff
        ? new Error('the message is too large for UDP')
        : this.transmit(UDP, udpDatagram(bytes, this.local, to), to);
    if (error) queueMicrotask(() => this.events.undeliverable(to, error));
  }

  async connect(to: Endpoint, signal: AbortSignal): Promise<Connection> {
    if (!this.bridge) throw new ImsError('tun-unavailable', 'User-space ESP cannot carry TCP without a TUN device');
    return this.bridge.connect(to, signal);
  }

  /** Returns how to take the SA out again. */
  add(sa: SecurityAssociation, peer: PeerPort, onExhausted: () => void): () => void {
    return sa.direction === 'in' ? this.addInbound(sa, peer) : this.addOutbound({ sa, peer, sequence: 0, onExhausted });
  }

  close(): void {
    this.release();
    this.onClose();
  }

  private release(): void {
    this.bridge?.close();
    for (const fd of this.deafSockets.splice(0)) addon().close(fd);
  }

  private addOutbound(entry: Outbound): () => void {
    const key = formatEndpoint(entry.sa.remote);
    this.outbound.set(key, [...(this.outbound.get(key) ?? []), entry]);
    return () => {
      const rest = this.outbound.get(key)?.filter((other) => other !== entry) ?? [];
      if (rest.length > 0) this.outbound.set(key, rest);
      else {
        this.outbound.delete(key);
        this.bridge?.forget(entry.sa.remote);
      }
    };
  }

  private addInbound(sa: SecurityAssociation, peer: PeerPort): () => void {
    const { receivers } = this.carrier;
    if (receivers.has(sa.spi)) throw new ImsError('ipsec-failure', `SPI ${sa.spi} is already in use`);
    const window = new ReplayWindow();
    receivers.set(sa.spi, (packet, from) => {
      const sequence = packet.readUInt32BE(4);
      if (from.address !== sa.remote.address) return void userspaceDrops.XfrmInStateMismatch++;
      if (!window.isFresh(sequence)) return void userspaceDrops.XfrmInStateSeqError++;
      const opened = openEsp(sa.keys, packet);
      if (!opened) return void userspaceDrops.XfrmInStateProtoError++;
      window.record(sequence);
      peer.port ??= from.port;
      const payload = this.carrier.unwrap(opened, sa);
      if (payload) this.deliver(payload.protocol, payload.bytes, sa.remote);
    });
    return () => void receivers.delete(sa.spi);
  }

  private deliver(protocol: number, bytes: Buffer, remote: Endpoint): void {
    if (bytes.length < (protocol === TCP ? TCP_HEADER : UDP_HEADER)) return;
    // RFC 4301 5.2: an authentic packet must still fit the selectors of its SA.
    if (bytes.readUInt16BE(0) !== remote.port || bytes.readUInt16BE(2) !== this.local.port) {
      userspaceDrops.XfrmInStateMismatch++;
      return;
    }
    if (protocol === TCP) this.bridge?.receive(bytes, remote);
    if (protocol === UDP) this.events.datagram(bytes.subarray(UDP_HEADER, bytes.readUInt16BE(4)), remote);
  }

  /** Returns what went wrong, if anything. */
  private transmit(protocol: number, bytes: Buffer, to: Endpoint): unknown {
    const entry = this.outbound.get(formatEndpoint(to))?.at(-1);
    if (!entry || entry.sequence === LAST_SEQUENCE) return new Error('no security association covers that peer');
    // RFC 4303 3.3.3: the counter must not wrap, which would also repeat a nonce.
    if (++entry.sequence === LAST_SEQUENCE) queueMicrotask(entry.onExhausted);
    try {
      const { sa, peer, sequence } = entry;
      this.carrier.send(
        sealEsp(sa.keys, sa.spi, sequence, this.carrier.wrap({ protocol, bytes }, sa)),
        to.address,
        peer,
      );
      return undefined;
    } catch (error) {
      // A full queue is just a lost packet.
      return errnoOf(error) === 'EAGAIN' || errnoOf(error) === 'ENOBUFS' ? undefined : error;
    }
  }
}

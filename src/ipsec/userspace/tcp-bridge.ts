import type { Server } from 'node:net';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import { connectNative, listenNative } from '../../transport/native-tcp.js';
import type { Connection } from '../../transport/network.js';
import { asConnection } from '../../transport/node-sockets.js';
import { addressSegment, TCP } from './packets.js';
import type { TunDevice } from './tun-device.js';

export interface BridgeEvents {
  /** A segment for the real peer, with real ports and checksum. */
  segment(segment: Buffer, to: Endpoint): void;
  connection(connection: Connection): void;
}

/** The TCP side of one protected port. On the TUN device each real peer appears as a port of the made-up one. */
export class TcpBridge {
  private readonly aliases = new Map<string, number>();
  private readonly remotes = new Map<number, Endpoint>();
  private lastAlias = 0;
  private listener?: Server;

  private constructor(
    private readonly tun: TunDevice,
    private readonly port: number,
  ) {}

  static async open(tun: TunDevice, local: Endpoint, events: BridgeEvents): Promise<TcpBridge> {
    // The real port number, unless another local address has taken it on this device.
    let port = local.port;
    while (tun.senders.has(port)) port = (port % 65535) + 1;
    const bridge = new TcpBridge(tun, port);
    tun.senders.set(port, (segment) => {
      const remote = bridge.remotes.get(segment.readUInt16BE(2));
      if (remote) events.segment(addressSegment(segment, TCP, local, remote), remote);
    });
    try {
      bridge.listener = await listenNative({ address: tun.address, port }, { device: tun.name }, (socket, from) => {
        const remote = from.address === tun.peer ? bridge.remotes.get(from.port) : undefined;
        if (remote) events.connection(asConnection(socket, remote));
        else socket.destroy();
      });
      return bridge;
    } catch (error) {
      bridge.close();
      throw error;
    }
  }

  receive(segment: Buffer, from: Endpoint): void {
    this.tun.inject(segment, this.aliasOf(from), this.port);
  }

  async connect(to: Endpoint, signal: AbortSignal): Promise<Connection> {
    const { address, peer, name: device } = this.tun;
    const alias = { address: peer, port: this.aliasOf(to) };
    return asConnection(await connectNative({ address, port: this.port }, alias, { device }, signal), to);
  }

  forget(remote: Endpoint): void {
    const key = formatEndpoint(remote);
    this.remotes.delete(this.aliases.get(key) ?? 0);
    this.aliases.delete(key);
  }

  close(): void {
    this.listener?.close();
    this.tun.senders.delete(this.port);
  }

  private aliasOf(remote: Endpoint): number {
    const key = formatEndpoint(remote);
    const known = this.aliases.get(key);
    if (known) return known;
    do this.lastAlias = (this.lastAlias % 65535) + 1;
    while (this.remotes.has(this.lastAlias));
    this.aliases.set(key, this.lastAlias);
    this.remotes.set(this.lastAlias, remote);
    return this.lastAlias;
  }
}

import type { Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, type Server, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { addon, optionalAddon } from '../base/addon.js';
import { type Endpoint, isIPv6Address } from '../base/endpoint.js';
import { connectNative, listenNative } from './native-tcp.js';
import { bindNative, completion, listenTcp } from './node-sockets.js';

/** Only interfaces that are up and have a carrier are listed. */
export function interfaceWith(address: string): string | undefined {
  const holds = (entry: { address: string; internal: boolean }): boolean =>
    entry.address === address || (entry.internal && address.startsWith('127.'));
  return Object.entries(networkInterfaces()).find(([, entries]) => entries?.some(holds))?.[0];
}

/**
 * Makes sockets that keep to one interface, or to none. Where the addon is missing they are bound to the
 * interface's address instead, which is enough on macOS and Windows.
 */
export class NodeInterface {
  constructor(readonly name?: string) {}

  /** Undefined if the sockets are Node's own. */
  get device(): string | undefined {
    return this.name !== undefined && optionalAddon() ? this.name : undefined;
  }

  /** Its first address that could reach `peer`. */
  addressFor(peer: string): string | undefined {
    const entries = this.name === undefined ? [] : (networkInterfaces()[this.name] ?? []);
    return entries.find(({ address, scopeid }) => isIPv6Address(address) === isIPv6Address(peer) && !scopeid)?.address;
  }

  /** Returns how to disconnect the socket, which on Linux would also free it from the interface. */
  async bindUdp(socket: UdpSocket, local: Endpoint): Promise<() => void> {
    const { device } = this;
    const fd = device ? addon().openSocket('udp', local, { device }) : undefined;
    await completion(socket, 'listening', () =>
      fd === undefined ? socket.bind({ ...local, exclusive: true }) : bindNative(socket, fd),
    );
    return () => {
      socket.disconnect();
      if (fd !== undefined) addon().bindToDevice(fd, { device });
    };
  }

  async listen(local: Endpoint, onSocket: (socket: Socket, remote: Endpoint) => void): Promise<Server> {
    const { device } = this;
    if (device) return listenNative(local, { device }, onSocket);
    return listenTcp({ host: local.address, port: local.port, exclusive: true }, onSocket);
  }

  async connect(localAddress: string, to: Endpoint, signal: AbortSignal): Promise<Socket> {
    const { device } = this;
    if (device) return connectNative({ address: localAddress, port: 0 }, to, { device }, signal);
    const socket = connect({ host: to.address, port: to.port, localAddress, allowHalfOpen: true });
    try {
      await once(socket, 'connect', { signal });
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
}

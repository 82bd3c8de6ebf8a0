import { createSocket, type SocketOptions as UdpOptions, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, type ListenOptions, type Server, type Socket } from 'node:net';
import { addon } from '../base/addon.js';
import { type Endpoint, isIPv6Address } from '../base/endpoint.js';
import { MOST_UNSENT_BYTES } from './limits.js';
import type { Connection } from './network.js';

export function createUdpSocket(address: string): UdpSocket {
  const family = isIPv6Address(address) ? 6 : 4;
  // Node's own lookup waits a turn even for an address, and a close in that turn would lose the datagram.
  const lookup: UdpOptions['lookup'] = (host, _options, done) => done(null, host, family);
  return createSocket({ type: `udp${family}`, lookup });
}

/** Gives the socket one of the addon's descriptors. Unless exclusive, a cluster's worker would ask its primary for it. */
export function bindNative(socket: UdpSocket, fd: number): UdpSocket {
  return socket.bind({ fd: addon().handOver(fd), exclusive: true });
}

/** Runs `start` and waits for the event, or rejects with the socket's error. */
export async function completion(socket: UdpSocket | Server, event: string, start: () => void): Promise<void> {
  await Promise.all([once(socket, event), (async () => start())()]);
}

export async function listenTcp(
  where: ListenOptions | Socket,
  onSocket: (socket: Socket, remote: Endpoint) => void,
): Promise<Server> {
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const { remoteAddress: address, remotePort: port } = socket;
    if (address && port) onSocket(socket, { address, port });
    else socket.destroy();
  });
  await completion(server, 'listening', () => server.listen(where));
  // A failed accept() costs that one connection, and the peer tries again.
  server.on('error', () => {});
  return server;
}

export function asConnection(socket: Socket, remote: Endpoint): Connection {
  let closedHere = false;
  socket.setNoDelay(true);
  // 'close' follows, which is all that SIP needs to know.
  socket.on('error', () => {});
  return {
    remote,
    listen({ data, closed }): void {
      socket.on('data', data);
      socket.on('end', () => socket.destroy());
      socket.on('close', () => closedHere || closed());
    },
    write: (bytes) => void (socket.writableLength > MOST_UNSENT_BYTES ? socket.destroy() : socket.write(bytes)),
    close(): void {
      closedHere = true;
      socket.destroy();
    },
  };
}

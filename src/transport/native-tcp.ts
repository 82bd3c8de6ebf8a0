import { type Server, Socket } from 'node:net';
import { addon, type SocketOptions } from '../base/addon.js';
import type { Endpoint } from '../base/endpoint.js';
import { listenTcp } from './node-sockets.js';

// Node cannot listen on a port and connect from it too, so the addon makes these sockets and Node takes them over.

export function listenNative(
  local: Endpoint,
  options: SocketOptions,
  onSocket: (socket: Socket, remote: Endpoint) => void,
): Promise<Server> {
  const fd = addon().handOver(addon().openSocket('tcp', local, options));
  // Given the bare number, a cluster's worker would ask its primary for the descriptor of that number.
  return listenTcp(new Socket({ fd, readable: false, writable: false }), onSocket);
}

function whenWritable(fd: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      stopWatching();
      signal.removeEventListener('abort', done);
      resolve();
    };
    const stopWatching = addon().watch(fd, 'writable', done);
    signal.addEventListener('abort', done);
  });
}

export async function connectNative(
  local: Endpoint,
  remote: Endpoint,
  options: SocketOptions,
  signal: AbortSignal,
): Promise<Socket> {
  const fd = addon().openSocket('tcp', local, options);
  try {
    addon().startConnect(fd, remote);
    await whenWritable(fd, signal);
    signal.throwIfAborted();
    addon().finishConnect(fd);
  } catch (error) {
    addon().close(fd);
    throw error;
  }
  return new Socket({ fd: addon().handOver(fd), readable: true, writable: true, allowHalfOpen: true });
}

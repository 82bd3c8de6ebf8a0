// SIP over WebSocket (RFC 7118).
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import type { TLSSocket } from 'node:tls';
import { WebSocket } from 'ws';
import type { Endpoint } from '../../base/endpoint.js';
import { toImsError } from '../../base/errors.js';
import { MAX_MESSAGE_SIZE } from '../../sip/parser.js';
import { MOST_UNSENT_BYTES } from '../limits.js';
import type { Connection } from '../network.js';

export const SUBPROTOCOL = 'sip';
export const WEBSOCKET_OPTIONS = {
  maxPayload: 2 * MAX_MESSAGE_SIZE,
  // Compression would let a chosen text reveal the secrets beside it.
  perMessageDeflate: false,
  // After a close frame or a bad one, ws drops what is sent, and by default waits 30 s for TCP to end before it tells.
  closeTimeout: 500,
};

export function asWebSocketConnection(socket: WebSocket, remote: Endpoint): Connection {
  let closedHere = false;
  // 'close' follows.
  socket.on('error', () => {});
  // A message that came with the 101 would be emitted before anyone listens.
  socket.once('open', () => socket.pause());
  return {
    remote,
    listen({ data, closed }): void {
      socket.on('message', (bytes) => data(bytes as Buffer));
      socket.on('close', () => closedHere || closed());
      socket.resume();
    },
    // 4.2: a text frame must be UTF-8, and a body need not be.
    write: (bytes) =>
      socket.bufferedAmount > MOST_UNSENT_BYTES ? socket.terminate() : socket.send(bytes, { binary: !isUtf8(bytes) }),
    close(): void {
      closedHere = true;
      // Says goodbye, and does not wait to hear it back.
      socket.close(1000);
      socket.terminate();
    },
  };
}

export async function upgrade(tls: TLSSocket, remote: Endpoint, url: string, signal: AbortSignal): Promise<Connection> {
  try {
    // Node's HTTP client would wait for an event that has passed.
    if (!tls.readable) throw new Error('the server closed the connection');
    const socket = new WebSocket(url, SUBPROTOCOL, { ...WEBSOCKET_OPTIONS, createConnection: () => tls });
    const connection = asWebSocketConnection(socket, remote);
    await once(socket, 'open', { signal });
    return connection;
  } catch (error) {
    tls.destroy();
    throw toImsError(error, 'websocket-refused', `Opening ${url}`);
  }
}

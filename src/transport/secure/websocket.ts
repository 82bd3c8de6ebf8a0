// SIP over WebSocket (RFC 7118).
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { WebSocket } from 'ws';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import { ImsError, toImsError } from '../../base/errors.js';
import { MAX_MESSAGE_SIZE } from '../../sip/parser.js';
import { MOST_UNSENT_BYTES } from '../limits.js';
import type { Connection, SecureClient } from '../network.js';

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

/** 7: the server wants HTTP Digest. */
interface Challenged {
  challenges: string[];
}

export async function upgrade(
  tls: TLSSocket,
  remote: Endpoint,
  url: string,
  signal: AbortSignal,
  authorization?: string,
): Promise<Connection | Challenged> {
  let refusal: IncomingMessage | undefined;
  try {
    // Node's HTTP client would wait for an event that has passed.
    if (!tls.readable) throw new Error('the server closed the connection');
    // Node takes a header's characters as bytes, and Digest's are UTF-8.
    const headers = authorization ? { authorization: Buffer.from(authorization).toString('latin1') } : undefined;
    const socket = new WebSocket(url, SUBPROTOCOL, { ...WEBSOCKET_OPTIONS, headers, createConnection: () => tls });
    socket.on('unexpected-response', (_request, response) => {
      refusal = response;
      socket.terminate();
    });
    const connection = asWebSocketConnection(socket, remote);
    await once(socket, 'open', { signal });
    return connection;
  } catch (error) {
    tls.destroy();
    if (!refusal) throw toImsError(error, 'websocket-refused', `Opening ${url}`);
    return challengeOf(refusal, url);
  }
}

/** Basic is never answered, since it would hand over the password itself. */
function challengeOf({ statusCode, headersDistinct }: IncomingMessage, url: string): Challenged {
  const challenges = (headersDistinct['www-authenticate'] ?? [])
    .filter((line) => /^digest\s/i.test(line))
    .map((line) => Buffer.from(line, 'latin1').toString());
  if (statusCode === 401 && challenges.length > 0) return { challenges };
  const remark = statusCode === 401 ? ', with no Digest challenge' : '';
  throw new ImsError('websocket-refused', `Opening ${url}: the server answered HTTP ${statusCode}${remark}`);
}

/** `connect` is called again for the answer to a challenge, since servers often close after their 401. */
export async function openWebSocket(
  connect: () => Promise<TLSSocket>,
  remote: Endpoint,
  { host, path = '/', authorize }: SecureClient,
  signal: AbortSignal,
): Promise<Connection> {
  const url = `wss://${formatEndpoint({ ...remote, address: host })}${path}`;
  const first = await upgrade(await connect(), remote, url, signal);
  if (!('challenges' in first)) return first;
  const { pathname, search } = new URL(url);
  const authorization = authorize(first.challenges, pathname + search);
  const second = await upgrade(await connect(), remote, url, signal, authorization);
  if (!('challenges' in second)) return second;
  throw new ImsError('password-rejected', `${url} does not accept the password`);
}

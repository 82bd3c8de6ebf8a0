// The listening side of TLS and secure WebSocket, for the lab.
import { createServer as createHttpServer } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { createServer, type TLSSocket } from 'node:tls';
import { type VerifyClientCallbackAsync, WebSocketServer } from 'ws';
import type { Endpoint } from '../../base/endpoint.js';
import type { Connection, Port, PortEvents, SecureTransport, TlsOptions } from '../network.js';
import { asConnection, completion } from '../node-sockets.js';
import { contextOptionsOf, isCertificateFor } from './certificates.js';
import { asWebSocketConnection, SUBPROTOCOL, WEBSOCKET_OPTIONS } from './websocket.js';

function remoteOf({ remoteAddress: address = '', remotePort: port = 0 }: TLSSocket): Endpoint {
  return { address, port };
}

/** RFC 7118 4.1: a 101 must name the subprotocol. Left to itself, ws would send one that names none. */
const verifyClient: VerifyClientCallbackAsync = ({ req }, decide) => {
  const offered = req.headers['sec-websocket-protocol']?.split(',') ?? [];
  decide(
    offered.some((name) => name.trim() === SUBPROTOCOL),
    400,
  );
};

export async function listenSecurely(
  local: Endpoint,
  events: PortEvents,
  transport: SecureTransport,
  tls: TlsOptions,
): Promise<Port> {
  const handOver = (socket: TLSSocket, connection: Connection): void => {
    const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
    events.connection({
      ...connection,
      isCertifiedAs: (name) => !!certificate && isCertificateFor(certificate, name, transport),
    });
  };
  const handleProtocols = (): string => SUBPROTOCOL;
  const webSockets = new WebSocketServer({ ...WEBSOCKET_OPTIONS, noServer: true, verifyClient, handleProtocols });
  const http = createHttpServer((_, response) => response.writeHead(426).end());
  http.on('upgrade', (request, socket: TLSSocket, head) =>
    webSockets.handleUpgrade(request, socket, head, (upgraded) =>
      handOver(socket, asWebSocketConnection(upgraded, remoteOf(socket))),
    ),
  );
  const options = { ...contextOptionsOf(tls), requestCert: tls.ca !== undefined, rejectUnauthorized: false };
  const server = createServer(options, (socket) =>
    transport === 'wss' ? http.emit('connection', socket) : handOver(socket, asConnection(socket, remoteOf(socket))),
  );
  // One that never finishes its handshake has no other owner.
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await completion(server, 'listening', () =>
    server.listen({ host: local.address, port: local.port, exclusive: true }),
  );
  server.on('error', () => {});
  return {
    local: { ...local, port: (server.address() as AddressInfo).port },
    secure: transport,
    send(): void {},
    connect: () => Promise.reject(new Error("the UE's connection has closed")),
    close(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

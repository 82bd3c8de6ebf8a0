import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import { errnoOf, ImsError } from '../../base/errors.js';
import type { Connection, Port, SecureClient, SecureTransport, TlsOptions } from '../network.js';
import type { NodeInterface } from '../node-interface.js';
import { asConnection } from '../node-sockets.js';
import { contextOptionsOf, isCertificateFor, withoutRootDot } from './certificates.js';

export function securePort(bound: NodeInterface, client: SecureClient): Port {
  const secureContext = contextOf(client.tls);
  let local: Endpoint = { address: client.localAddress, port: 0 };
  return {
    secure: client.transport,
    get local(): Endpoint {
      return local;
    },
    async connect(to: Endpoint, signal: AbortSignal): Promise<Connection> {
      const connectSecurely = async (): Promise<TLSSocket> => {
        const plain = await bound.connect(client.localAddress, to, signal);
        local = { ...local, port: plain.localPort ?? 0 };
        return handshake(plain, to, { ...client, secureContext }, signal);
      };
      if (client.transport === 'tls') return asConnection(await connectSecurely(), to);
      const { openWebSocket } = await import('./websocket.js');
      return openWebSocket(connectSecurely, to, client, signal);
    },
    send(): void {},
    close(): void {},
  };
}

function contextOf(tls: TlsOptions): SecureContext {
  try {
    return createSecureContext(contextOptionsOf(tls));
  } catch (cause) {
    throw new ImsError(
      'invalid-option',
      `tls.cert, tls.key and tls.passphrase do not make a usable pair (${errnoOf(cause)})`,
    );
  }
}

async function handshake(
  plain: Socket,
  to: Endpoint,
  client: SecureClient & { secureContext: SecureContext },
  signal: AbortSignal,
): Promise<TLSSocket> {
  const { secureContext } = client;
  const { serverName: name = client.host, verify = true } = client.tls;
  // A wildcard can be the name to expect, but not the host to ask for.
  const host = name.includes('*') ? client.host : name;
  // The checks below come before anything is written. They are ours so that their errors can say more.
  const socket = connect({
    secureContext,
    socket: plain,
    servername: isIP(host) ? undefined : withoutRootDot(host),
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  });
  socket.on('error', () => {});
  try {
    await once(socket, 'secureConnect', { signal });
    if (verify && !socket.authorized) {
      const problem = String(socket.authorizationError);
      throw new ImsError(
        'certificate-untrusted',
        `The certificate of ${formatEndpoint(to)} is not trusted: ${problem}`,
      );
    }
    if (verify) checkName(socket.getPeerX509Certificate(), name, client.transport);
    return socket;
  } catch (cause) {
    socket.destroy();
    if (cause instanceof ImsError) throw cause;
    const problem = errnoOf(cause) ?? String(cause);
    throw new ImsError('tls-failure', `The TLS handshake with ${formatEndpoint(to)} failed: ${problem}`, { cause });
  }
}

function checkName(certificate: X509Certificate | undefined, name: string, transport: SecureTransport): void {
  if (certificate && isCertificateFor(certificate, name, transport)) return;
  const names = certificate?.subjectAltName ?? certificate?.subject ?? 'nobody';
  const isWildcard = transport === 'tls' && names.includes('*');
  const advice = isWildcard ? '. Over TLS a wildcard matches only itself, so give it as tls.serverName' : '';
  throw new ImsError('certificate-mismatch', `The P-CSCF's certificate is for ${names}, not for ${name}${advice}`);
}

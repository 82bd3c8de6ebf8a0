// The listening socket. Its file's mode is all the access control that there is.
import { once } from 'node:events';
import { lstat, mkdir, rm } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { dirname } from 'node:path';
import { errnoOf, ImsError, toImsError } from '../../../src/base/errors.js';
import { Connection, type Methods } from './connection.js';

const OWNER_AND_GROUP_ONLY = 0o117;
/** So that the descriptors that SIP and media need cannot be used up from here. */
const MOST_CONNECTIONS = 128;

export class ControlSocket {
  private readonly connections = new Set<Connection>();
  private readonly server: Server;

  private constructor(methods: Methods) {
    this.server = createServer({ allowHalfOpen: true }, (socket) => {
      const connection = new Connection(socket, methods);
      this.connections.add(connection);
      socket.on('close', () => this.connections.delete(connection));
    });
    this.server.maxConnections = MOST_CONNECTIONS;
  }

  static async open(path: string, methods: Methods): Promise<ControlSocket> {
    const control = new ControlSocket(methods);
    try {
      await mkdir(dirname(path), { recursive: true, mode: 0o750 });
      await removeIfDead(path);
      // The file is born with its mode: a chmod afterwards would leave a moment in which anyone could connect.
      const umask = process.umask(OWNER_AND_GROUP_ONLY);
      try {
        control.server.listen({ path, exclusive: true });
      } finally {
        process.umask(umask);
      }
      await once(control.server, 'listening');
    } catch (error) {
      throw toImsError(error, 'control-socket', `Opening ${path}`);
    }
    // A failed accept costs that one connection.
    control.server.on('error', () => {});
    return control;
  }

  /** Removes the file too. */
  async close(): Promise<void> {
    const closed = once(this.server.close(), 'close');
    for (const connection of this.connections) connection.close();
    await closed;
  }
}

/** A crash leaves the file behind. Nothing else at that path is ever removed. */
async function removeIfDead(path: string): Promise<void> {
  const file = await lstat(path).catch(() => undefined);
  if (!file) return;
  if (!file.isSocket()) throw new ImsError('control-socket', `${path} exists, and is not a socket`);
  const probe = connect({ path });
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (errnoOf(error) !== 'ECONNREFUSED') throw error;
    return rm(path);
  } finally {
    probe.destroy();
  }
  throw new ImsError('control-socket', `Another daemon is listening on ${path}`);
}

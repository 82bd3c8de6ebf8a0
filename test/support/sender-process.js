// Puts chosen packets on the link from the core's side, for the tests of what the protected ports drop.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { serve } from './serve.js';

const addon = createRequire(import.meta.url)('node-gyp-build')(fileURLToPath(new URL('../../native', import.meta.url)));
let rawSocket;

serve({
  esp(packet, from, to) {
    rawSocket ??= addon.openSocket('esp', { address: from, port: 0 }, {});
    addon.sendTo(rawSocket, packet, to);
  },
  async udp(text, fromPort, to) {
    const socket = createSocket('udp4').bind(fromPort);
    await new Promise((resolve) => socket.send(text, to.port, to.address, resolve));
    socket.close();
  },
  /** Whether a connection is accepted. */
  async tcp(localPort, to) {
    const socket = connect({ host: to.address, port: to.port, localPort });
    const accepted = await once(socket, 'connect', { signal: AbortSignal.timeout(1500) }).catch(() => undefined);
    socket.destroy();
    return accepted !== undefined;
  },
});

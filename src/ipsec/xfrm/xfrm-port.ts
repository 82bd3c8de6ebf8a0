import { addon, type SocketOptions } from '../../base/addon.js';
import type { Endpoint } from '../../base/endpoint.js';
import { connectNative, listenNative } from '../../transport/native-tcp.js';
import type { Port, PortEvents } from '../../transport/network.js';
import { asConnection, bindNative, completion, createUdpSocket } from '../../transport/node-sockets.js';
import { reqidOf } from './requests.js';

/**
 * Each socket carries a policy of its own that demands ESP. It covers every peer and port, the time before
 * the SAs exist, and a flush of the global policies.
 */
export async function openXfrmPort(
  local: Endpoint,
  events: PortEvents,
  path: Pick<SocketOptions, 'device' | 'tunnel'>,
): Promise<Port> {
  const options = { reqid: reqidOf(local.port), ...path };
  const fd = addon().openSocket('udp', local, options);
  const udp = createUdpSocket(local.address);
  try {
    await completion(udp, 'listening', () => bindNative(udp, fd));
    const tcp = await listenNative(local, options, (socket, remote) => events.connection(asConnection(socket, remote)));
    udp.on('message', (bytes, { address, port }) => events.datagram(bytes, { address, port }));
    // A receive error names no peer. Retransmission covers whatever it cost.
    udp.on('error', () => {});
    return {
      local,
      send: (bytes, to) => udp.send(bytes, to.port, to.address, (error) => error && events.undeliverable(to, error)),
      connect: async (to, signal) => asConnection(await connectNative(local, to, options, signal), to),
      close(): void {
        udp.close();
        tcp.close();
      },
    };
  } catch (error) {
    udp.close();
    throw error;
  }
}

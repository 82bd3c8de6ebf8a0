import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { optionalAddon, watchKernel } from '../base/addon.js';
import { canonicalHost, type Endpoint } from '../base/endpoint.js';
import { Shared } from '../base/shared.js';
import type { Connection, Network, Port, PortEvents, Route } from './network.js';
import { asConnection, completion, createUdpSocket, listenTcp } from './node-sockets.js';

const ASSUMED_MTU = 1500;
const POLL_INTERVAL = 10_000;
/** A link comes up in a burst of changes: carrier, address, routes. */
const SETTLE_TIME = 250;

class ChangeMonitor {
  readonly listeners = new Set<() => void>();
  private settling?: NodeJS.Timeout;
  private readonly stop = watchKernel('openRouteMonitor', POLL_INTERVAL, () => {
    this.settling ??= setTimeout(() => {
      this.settling = undefined;
      for (const listener of [...this.listeners]) listener();
    }, SETTLE_TIME);
  });

  close(): void {
    clearTimeout(this.settling);
    this.stop();
  }
}

const changeMonitor = new Shared(() => new ChangeMonitor());

/** Only interfaces that are up and have a carrier are listed. */
function interfaceWith(address: string): string | undefined {
  const holds = (entry: { address: string; internal: boolean }): boolean =>
    entry.address === address || (entry.internal && address.startsWith('127.'));
  return Object.entries(networkInterfaces()).find(([, entries]) => entries?.some(holds))?.[0];
}

async function route(to: Endpoint, wantedAddress?: string): Promise<Route> {
  // Connecting a UDP socket sends nothing, but makes the kernel choose the route and the source address.
  const socket = createUdpSocket(to.address);
  try {
    if (wantedAddress) await completion(socket, 'listening', () => socket.bind(0, wantedAddress));
    await completion(socket, 'connect', () => socket.connect(to.port, to.address));
    const localAddress = socket.address().address;
    const interfaceName = interfaceWith(localAddress);
    if (!interfaceName) throw Object.assign(new Error(`the link of ${localAddress} is down`), { code: 'ENETDOWN' });
    return { localAddress, interfaceName, mtu: optionalAddon()?.pathMtu(localAddress, to) ?? ASSUMED_MTU };
  } finally {
    socket.close();
  }
}

async function connectFrom(localAddress: string, to: Endpoint, signal: AbortSignal): Promise<Connection> {
  const socket = connect({ host: to.address, port: to.port, localAddress, allowHalfOpen: true });
  const connection = asConnection(socket, to);
  try {
    await once(socket, 'connect', { signal });
  } catch (error) {
    connection.close();
    throw error;
  }
  return connection;
}

async function openPort(local: Endpoint, events: PortEvents, peer?: Endpoint): Promise<Port> {
  const udp = createUdpSocket(local.address);
  try {
    await completion(udp, 'listening', () => udp.bind({ ...local, exclusive: true }));
    if (peer) await completion(udp, 'connect', () => udp.connect(peer.port, peer.address));
    udp.on('error', (error) => peer && events.undeliverable(peer, error));
    const tcp = await listenTcp({ host: local.address, port: local.port, exclusive: true }, (socket, remote) =>
      events.connection(asConnection(socket, remote)),
    );
    udp.on('message', (bytes, { address, port }) => events.datagram(bytes, { address, port }));
    return {
      local,
      send(bytes: Buffer, to: Endpoint): void {
        const report = (error: Error | null): void => void (error && events.undeliverable(to, error));
        if (peer) udp.send(bytes, report);
        else udp.send(bytes, to.port, to.address, report);
      },
      connect: (to, signal) => connectFrom(local.address, to, signal),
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

export const nodeNetwork: Network = {
  route,
  openPort,
  async resolve(host: string): Promise<string[]> {
    if (isIP(host)) return [canonicalHost(host)];
    return (await lookup(host, { all: true })).map(({ address }) => address);
  },
  watch(onChange: () => void): () => void {
    const lease = changeMonitor.acquire();
    lease.value.listeners.add(onChange);
    return () => {
      lease.value.listeners.delete(onChange);
      lease.release();
    };
  },
};

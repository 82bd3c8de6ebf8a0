import { optionalAddon, watchKernel } from '../base/addon.js';
import { type Endpoint, isIPv6Address } from '../base/endpoint.js';
import { Shared } from '../base/shared.js';
import type { DatagramListener, DatagramPort, Network, Port, PortEvents, Route } from './network.js';
import { nodeDns } from './node-dns.js';
import { interfaceWith, NodeInterface } from './node-interface.js';
import { asConnection, completion, createUdpSocket } from './node-sockets.js';
import { openPolledPort } from './polled-port.js';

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

function linkDown(what: string): Error {
  return Object.assign(new Error(`the link of ${what} is down`), { code: 'ENETDOWN' });
}

async function route(bound: NodeInterface, to: Endpoint, wantedAddress?: string): Promise<Route> {
  // Connecting a UDP socket sends nothing, but makes the kernel choose the route and the source address.
  const socket = createUdpSocket(to.address);
  try {
    const ownAddress = bound.addressFor(to.address);
    if (bound.name && !ownAddress) throw linkDown(bound.name);
    const anyAddress = isIPv6Address(to.address) ? '::' : '0.0.0.0';
    const address = wantedAddress ?? (bound.device ? anyAddress : ownAddress);
    if (address) await bound.bindUdp(socket, { address, port: 0 });
    await completion(socket, 'connect', () => socket.connect(to.port, to.address));
    const localAddress = socket.address().address;
    const holder = interfaceWith(localAddress);
    if (!holder) throw linkDown(localAddress);
    const mtu = optionalAddon()?.pathMtu(localAddress, to, { device: bound.device });
    return { localAddress, interfaceName: bound.name ?? holder, mtu: mtu ?? ASSUMED_MTU };
  } finally {
    socket.close();
  }
}

async function openPort(bound: NodeInterface, wanted: Endpoint, events: PortEvents, only?: Endpoint): Promise<Port> {
  let peer = only;
  const udp = createUdpSocket(wanted.address);
  try {
    const disconnect = await bound.bindUdp(udp, wanted);
    const local = { ...wanted, port: udp.address().port };
    if (only) await completion(udp, 'connect', () => udp.connect(only.port, only.address));
    udp.on('error', (error) => peer && events.undeliverable(peer, error));
    const tcp = await bound.listen(local, (socket, remote) => events.connection(asConnection(socket, remote)));
    udp.on('message', (bytes, { address, port }) => events.datagram(bytes, { address, port }));
    return {
      local,
      send(bytes: Buffer, to: Endpoint): void {
        const report = (error: Error | null): void => void (error && events.undeliverable(to, error));
        if (peer) udp.send(bytes, report);
        else udp.send(bytes, to.port, to.address, report);
      },
      connect: async (to, signal) => asConnection(await bound.connect(local.address, to, signal), to),
      forgetPeer(): void {
        if (peer) disconnect();
        peer = undefined;
      },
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

async function openDatagramPort(
  bound: NodeInterface,
  wanted: Endpoint,
  listener: DatagramListener,
  willPoll?: boolean,
): Promise<DatagramPort> {
  const addon = willPoll && optionalAddon();
  if (addon) return openPolledPort(addon, wanted, bound.device, listener);
  const udp = createUdpSocket(wanted.address);
  try {
    await bound.bindUdp(udp, wanted);
  } catch (error) {
    udp.close();
    throw error;
  }
  // A dead path shows as silence, which the owner watches for.
  udp.on('error', () => {});
  udp.on('message', listener);
  return {
    local: { ...wanted, port: udp.address().port },
    send: (bytes, to) => udp.send(bytes, to.port, to.address),
    close: () => void udp.close(),
  };
}

function watch(onChange: () => void): () => void {
  const lease = changeMonitor.acquire();
  lease.value.listeners.add(onChange);
  return () => {
    lease.value.listeners.delete(onChange);
    lease.release();
  };
}

/** The host's network, through one interface if that is named. TLS is loaded only by those who use it. */
export function nodeNetwork(interfaceName?: string): Network {
  const bound = new NodeInterface(interfaceName);
  return {
    watch,
    dns: (resolvers) => nodeDns(resolvers, bound),
    route: (...details) => route(bound, ...details),
    openPort: (...details) => openPort(bound, ...details),
    openDatagramPort: (...details) => openDatagramPort(bound, ...details),
    openSecurePort: async (client) => (await import('./secure/client.js')).securePort(bound, client),
    listenSecurely: async (...details) => (await import('./secure/server.js')).listenSecurely(...details),
  };
}

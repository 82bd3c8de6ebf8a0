// A host with IPsec left aside. As in SIPp, every port of every client is the same UDP socket.

import type { Endpoint } from '../../src/base/endpoint.js';
import { type Host, hostOf } from '../../src/client/host.js';
import type { IpsecBackend } from '../../src/ipsec/backend.js';
import type { Port, PortEvents } from '../../src/transport/network.js';

const BRANCH = Buffer.from('z9hG4bK');

function branchOf(message: Buffer): string {
  const start = message.indexOf(BRANCH) + BRANCH.length;
  return message.toString('latin1', start, start + 11);
}

export async function oneSocketHost(registrar: Endpoint): Promise<Host> {
  const host = hostOf({});
  const { address } = registrar;
  const awaited = new Map<string, { events: PortEvents; from: Endpoint }>();
  const socket = await host.network.openDatagramPort({ address, port: 0 }, (response) => {
    const branch = branchOf(response);
    const request = awaited.get(branch);
    awaited.delete(branch);
    request?.events.datagram(response, request.from);
  });
  const openPort = async (local: Endpoint, events: PortEvents): Promise<Port> => ({
    local,
    send(request, to): void {
      awaited.set(branchOf(request), { events, from: to });
      socket.send(request, registrar);
    },
    connect: () => Promise.reject(new Error('this host has no TCP')),
    close(): void {},
  });
  const backend: IpsecBackend = {
    name: 'xfrm',
    openPort: (port, events) => openPort({ address, port }, events),
    install: async () => ({ setLifetime: async () => {}, remove: async () => {} }),
    close(): void {},
  };
  return { ...host, network: { ...host.network, openPort }, openBackend: async () => backend };
}

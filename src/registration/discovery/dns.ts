// Locating a SIP server (RFC 3263).
import type { SrvRecord } from 'node:dns';
import { canonicalHost, type Endpoint, isIpAddress } from '../../base/endpoint.js';
import { toImsError } from '../../base/errors.js';
import { type Random, randomFraction } from '../../base/random.js';
import type { Dns, Transport } from '../../transport/network.js';
import type { PcscfAddress } from './address.js';

export interface Target {
  pcscf: Endpoint;
  transport: Transport;
  /** The name that the search began with, which a certificate must have (RFC 5922 4). */
  host: string;
  urlPath?: string;
}

/** For WebSocket, RFC 7118 5.5 has a NAPTR service and no SRV prefix. */
const SERVICES: Record<Transport, { naptr: string; srv?: string; port: number }> = {
  udp: { naptr: 'SIP+D2U', srv: '_sip._udp', port: 5060 },
  tcp: { naptr: 'SIP+D2T', srv: '_sip._tcp', port: 5060 },
  tls: { naptr: 'SIPS+D2T', srv: '_sips._tcp', port: 5061 },
  wss: { naptr: 'SIPS+D2W', port: 443 },
};

interface Server {
  name: string;
  port: number;
  transport: Transport;
}

/** RFC 2782: by priority, and within one at random, in proportion to the weights. */
function inOrder(records: readonly SrvRecord[], random: Random): SrvRecord[] {
  return records
    .map((record) => ({ record, arrival: -Math.log(1 - randomFraction(random)) / (record.weight || 1e-6) }))
    .sort((a, b) => a.record.priority - b.record.priority || a.arrival - b.arrival)
    .map(({ record }) => record);
}

async function serviceNames(dns: Dns, host: string, transports: readonly Transport[]): Promise<[string, Transport][]> {
  const pointed = (await dns.naptr(host).catch(() => []))
    .sort((a, b) => a.order - b.order || a.preference - b.preference)
    .flatMap(({ flags, service, replacement }): [string, Transport][] => {
      const transport = transports.find((known) => SERVICES[known].naptr === service.toUpperCase());
      return transport && flags.toLowerCase() === 's' ? [[replacement, transport]] : [];
    });
  if (pointed.length > 0) return pointed;
  return transports.filter((name) => SERVICES[name].srv).map((name) => [`${SERVICES[name].srv}.${host}`, name]);
}

async function serversOf(dns: Dns, host: string, transports: readonly Transport[], random: Random): Promise<Server[]> {
  const lookups = (await serviceNames(dns, host, transports)).map(async ([name, transport]) =>
    inOrder(await dns.srv(name).catch(() => []), random).map((record) => ({ ...record, transport })),
  );
  return (await Promise.all(lookups)).flat();
}

/** NAPTR, then SRV, then addresses. An address or a port skips the first two. Rejects if nothing is found. */
export async function targetsOf(
  { host, port, urlPath }: PcscfAddress,
  transports: readonly [Transport, ...Transport[]],
  { dns, random }: { dns: Dns; random: Random },
): Promise<Target[]> {
  const [usual] = transports;
  const listed = port || urlPath || isIpAddress(host) ? [] : await serversOf(dns, host, transports, random);
  const servers = listed.length > 0 ? listed : [{ name: host, port: port ?? SERVICES[usual].port, transport: usual }];
  const lookups = servers.map(async (server) =>
    (await dns.addresses(server.name)).map((address): Target => {
      const pcscf = { address: canonicalHost(address), port: server.port };
      return { pcscf, transport: server.transport, host, urlPath };
    }),
  );
  const { found, failures } = await gather(lookups);
  if (found.length === 0) throw toImsError(failures[0], 'dns-failure', `Looking up ${host}`);
  return found;
}

/** Waits for them all, and keeps their order. */
export async function gather<T>(work: readonly Promise<T[]>[]): Promise<{ found: T[]; failures: unknown[] }> {
  const results = await Promise.allSettled(work);
  return {
    found: results.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])),
    failures: results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : [])),
  };
}

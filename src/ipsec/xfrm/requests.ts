import { addon, type XfrmRequest, type XfrmResult, type XfrmSelector, type XfrmTransforms } from '../../base/addon.js';
import { joinDetached } from '../../base/detach.js';
import { canonicalHost, type Endpoint, formatEndpoint, sameEndpoint } from '../../base/endpoint.js';
import { errnoOf, ImsError } from '../../base/errors.js';
import type { EspKeys } from '../algorithms.js';
import type { SecurityAssociation } from '../backend.js';

export interface KernelSa extends SecurityAssociation {
  /** The ends of its tunnel, in tunnel mode. */
  readonly outer?: Ends;
}

export interface Ends {
  local: Endpoint;
  remote: Endpoint;
}

/** All that is needed to find an SA and its policy again. */
export type SaId = Omit<KernelSa, 'keys'>;

const CIPHER_NAMES = { 'aes-cbc': 'cbc(aes)', 'des-ede3-cbc': 'cbc(des3_ede)', null: 'ecb(cipher_null)' };
const AEAD_NAMES = { gcm: 'rfc4106(gcm(aes))', gmac: 'rfc4543(gcm(aes))' };
/** Seconds. A 32-bit kernel may hold a lifetime in a signed long. */
const LONGEST_LIFETIME = 2 ** 31 - 1;
const MISSING_SUPPORT = ['EPROTONOSUPPORT', 'EAFNOSUPPORT', 'ENOSYS', 'ENOENT', 'ENOTSUP'];

/** Ties a port's sockets, policies and SAs together. The top bytes spell "IU", to be told apart in `ip xfrm`. */
export function reqidOf(localPort: number): number {
  return 0x4955_0000 + localPort;
}

export function travelling(direction: 'in' | 'out', { local, remote }: Ends): XfrmSelector {
  return direction === 'out' ? { source: local, destination: remote } : { source: remote, destination: local };
}

function selectorOf(sa: SaId): XfrmSelector & { tunnel?: XfrmSelector } {
  const { source, destination } = travelling(sa.direction, sa);
  return { source, destination, tunnel: sa.outer && travelling(sa.direction, sa.outer) };
}

export function policyKey({ direction, local, remote }: SaId): string {
  return `${direction} ${local.port} ${formatEndpoint(remote)}`;
}

/** The kernel starts each AEAD's IVs from its own random number, so SAs that share a key share no nonce. */
function transformsOf(keys: EspKeys): XfrmTransforms {
  if (keys.mode !== 'hmac') {
    return { aead: { name: AEAD_NAMES[keys.mode], key: joinDetached(keys.key, keys.salt), icvBits: 128 } };
  }
  return {
    auth: { name: `hmac(${keys.hash})`, key: keys.authKey, icvBits: keys.icvLength * 8 },
    cipher: { name: CIPHER_NAMES[keys.cipher], key: keys.cipherKey },
  };
}

export function putSa(action: 'add-sa' | 'update-sa', sa: KernelSa, lifetime: number): XfrmRequest {
  const limits = { reqid: reqidOf(sa.local.port), lifetime: Math.min(lifetime, LONGEST_LIFETIME) };
  return { action, spi: sa.spi, ...selectorOf(sa), ...limits, ...transformsOf(sa.keys) };
}

export function deleteSa(sa: SaId): XfrmRequest {
  return { action: 'delete-sa', ...selectorOf(sa), spi: sa.spi };
}

export function setPolicy(sa: SaId, lifetime: number): XfrmRequest {
  const limits = { reqid: reqidOf(sa.local.port), lifetime: Math.min(lifetime, LONGEST_LIFETIME) };
  return { action: 'set-policy', direction: sa.direction, ...selectorOf(sa), ...limits };
}

export function deletePolicy(sa: SaId): XfrmRequest {
  return { action: 'delete-policy', ...selectorOf(sa), direction: sa.direction };
}

/** A failure of the whole batch is given as the result of each request. */
export async function submit(requests: XfrmRequest[]): Promise<XfrmResult[]> {
  try {
    return await addon().xfrm(requests);
  } catch (error) {
    const name = error instanceof ImsError ? undefined : errnoOf(error);
    if (!name) throw error;
    return requests.map(() => ({ error: name, detail: 'no answer from xfrm over netlink' }));
  }
}

/** Those of `sas` that the kernel holds. An SPI alone proves nothing, since P-CSCFs hand them out again. */
export async function presentSas<T extends SaId>(sas: readonly T[]): Promise<T[]> {
  const results = await submit(sas.map((sa) => ({ action: 'get-sa', ...selectorOf(sa), spi: sa.spi })));
  throwOnFailure(results, 'look up SAs', ['ESRCH']);
  return sas.filter((sa, index) => {
    const ours = selectorOf(sa);
    const { reqid, source, destination } = results[index] ?? {};
    return reqid === reqidOf(sa.local.port) && isAt(source, ours.source) && isAt(destination, ours.destination);
  });
}

function isAt(found: Endpoint | undefined, { address, port }: Endpoint): boolean {
  return found !== undefined && sameEndpoint(found, { address: canonicalHost(address), port });
}

/** Entries that have already gone are no failure. */
export async function deleteEntries(sas: readonly SaId[], policies: readonly SaId[]): Promise<void> {
  const results = await submit([...sas.map(deleteSa), ...policies.map(deletePolicy)]);
  throwOnFailure(results, 'delete SAs', ['ESRCH', 'ENOENT']);
}

export function throwOnFailure(results: readonly XfrmResult[], doing: string, harmless: string[] = []): void {
  const { error, detail } = results.find((result) => result.error && !harmless.includes(result.error)) ?? {};
  if (!error) return;
  if (error === 'EPERM' || error === 'EACCES') {
    throw new ImsError('ipsec-permission', 'Setting up IPsec needs CAP_NET_ADMIN, which this process lacks');
  }
  const code = MISSING_SUPPORT.includes(error) ? 'esp-unavailable' : 'ipsec-failure';
  throw new ImsError(code, `The kernel cannot ${doing} (${detail ? `${error}: ${detail}` : error})`);
}

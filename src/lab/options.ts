import { isIP } from 'node:net';
import type { AccessOptions } from '../access/mechanism.js';
import { MECHANISM_NAMES, type MechanismName } from '../access/mechanisms.js';
import { DIGEST_ALGORITHMS, type DigestAlgorithm } from '../auth/algorithms.js';
import { canonicalHost } from '../base/endpoint.js';
import type { Notice } from '../base/errors.js';
import { defaultStateDirectory } from '../base/state-files.js';
import { checkKeys, listOf, oneOf, positiveInteger, refuse, someOf } from '../client/checks.js';
import { type Host, hostOf } from '../client/host.js';
import type { IpsecOptions } from '../client/options.js';
import { checkIpsecOptions, checkTlsOptions } from '../client/security-settings.js';
import type { TlsOptions } from '../transport/network.js';
import { type LabSubscriber, Subscriber } from './hss.js';
import { selfSigned } from './self-signed.js';

export interface LabOptions {
  /** Local IP addresses, one for each P-CSCF. */
  address: string | readonly string[];
  /** For UDP and TCP, for TLS, and for secure WebSocket. Default 5060, 5061 and 8443. With 0, any free one. */
  port?: number;
  tlsPort?: number;
  wssPort?: number;
  subscribers: readonly LabSubscriber[];
  /** Those that it serves. Default `aka-ipsec`. */
  mechanisms?: MechanismName | readonly MechanismName[];
  /** The digest algorithms that it has, in order of preference. */
  algorithms?: DigestAlgorithm | readonly DigestAlgorithm[];
  /** As for the client. The order of the algorithms is the lab's preference. */
  ipsec?: IpsecOptions;
  /** Default: a certificate made for its addresses. `ca` is for the certificates of clients. */
  tls?: Pick<TlsOptions, 'cert' | 'key' | 'passphrase' | 'ca'>;
  /** The most seconds that it grants. Default 3600. */
  expires?: number;
  /** A shorter request gets a 423. Default 1. */
  minExpires?: number;
  /** Authenticates every refresh and de-registration too. */
  challengeAlways?: boolean;
  /** With digest, meets every other request with a 407. */
  challengeRequests?: boolean;
  /** Whether it knows RFC 5626. Default true. */
  outbound?: boolean;
  /** Seconds to ask for between keep-alives. Default: it leaves that to the UE. */
  keepAlive?: number;
  stateDirectory?: string;
  onNotice?: (notice: Notice) => void;
}

export interface LabSettings extends Host {
  addresses: readonly string[];
  ports: { plain: number; tls: number; wss: number };
  subscribers: readonly Subscriber[];
  mechanisms: readonly MechanismName[];
  algorithms: readonly DigestAlgorithm[];
  ipsec: Pick<AccessOptions['ipsec'], 'backend' | 'suites' | 'nat' | 'akav2Keys'>;
  /** Undefined if no mechanism needs TLS. */
  tls?: TlsOptions;
  maxExpires: number;
  minExpires: number;
  challengeAlways: boolean;
  challengeRequests: boolean;
  outbound: boolean;
  keepAlive?: number;
  stateDirectory: string;
  notify(notice: Notice): void;
}

const KEYS = [
  ...['address', 'port', 'tlsPort', 'wssPort', 'subscribers', 'mechanisms', 'algorithms', 'ipsec', 'tls', 'expires'],
  ...['minExpires', 'challengeAlways', 'challengeRequests', 'outbound', 'keepAlive', 'stateDirectory', 'onNotice'],
];
const IN_TLS: readonly MechanismName[] = ['aka-tls', 'digest-tls', 'certificate'];

export function labSettingsOf(options: LabOptions): LabSettings {
  checkKeys('Lab.start()', options, KEYS);
  const addresses = listOf(options.address) ?? [];
  if (addresses.length === 0 || !addresses.every((address) => isIP(address))) refuse('address must be an IP address');
  if (!Array.isArray(options.subscribers)) refuse('subscribers must be a list');
  const port = (name: 'port' | 'tlsPort' | 'wssPort', usual: number): number =>
    options[name] === 0 ? 0 : (positiveInteger(name, options[name], 65535) ?? usual);
  const flag = (name: 'challengeAlways' | 'challengeRequests' | 'outbound'): boolean | undefined =>
    oneOf(name, options[name], [true, false]);
  const host = hostOf(options);
  const mechanisms = someOf('mechanisms', options.mechanisms, MECHANISM_NAMES) ?? ['aka-ipsec'];
  const tls = checkTlsOptions(options.tls);
  return {
    ...host,
    mechanisms,
    addresses: addresses.map(canonicalHost),
    ports: { plain: port('port', 5060), tls: port('tlsPort', 5061), wss: port('wssPort', 8443) },
    subscribers: options.subscribers.map(
      (entry, index) => new Subscriber(entry, `Subscriber ${index + 1}`, host.random),
    ),
    algorithms: someOf('algorithms', options.algorithms, DIGEST_ALGORITHMS) ?? DIGEST_ALGORITHMS,
    ipsec: checkIpsecOptions(options.ipsec),
    tls: mechanisms.some((name) => IN_TLS.includes(name))
      ? { ...tls, ...(!tls.cert && selfSigned(addresses)) }
      : undefined,
    maxExpires: positiveInteger('expires', options.expires) ?? 3600,
    minExpires: positiveInteger('minExpires', options.minExpires) ?? 1,
    challengeAlways: flag('challengeAlways') ?? false,
    challengeRequests: flag('challengeRequests') ?? false,
    outbound: flag('outbound') ?? true,
    keepAlive: positiveInteger('keepAlive', options.keepAlive),
    stateDirectory: options.stateDirectory ?? defaultStateDirectory(),
    notify: options.onNotice ?? ((): void => {}),
  };
}

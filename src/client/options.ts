import { isIP } from 'node:net';
import { AkaIpsec } from '../access/aka-ipsec.js';
import { canonicalHost } from '../base/endpoint.js';
import { defaultStateDirectory } from '../base/state-files.js';
import { type EncryptionAlgorithm, type IntegrityAlgorithm, type Suite, suitesOf } from '../ipsec/algorithms.js';
import type { BackendChoice } from '../ipsec/backend.js';
import { type AccessNetwork, formatAccessNetwork } from '../registration/access-network.js';
import { type FeatureTags, formatFeatureTags, imeiInstanceId } from '../registration/contact.js';
import type { PcscfAddress, Settings } from '../registration/settings.js';
import type { SimAdapter } from '../sim/adapter.js';
import { hasControlCharacter } from '../sip/syntax.js';
import { parseHostPort } from '../sip/uri.js';
import { checkKeys, listOf, oneOf, positiveInteger, refuse } from './checks.js';
import { hostOf } from './host.js';

export interface IpsecOptions {
  /** Default `auto`: the kernel's ESP if it has what is offered, else ESP in user space. */
  backend?: 'auto' | 'xfrm' | 'userspace';
  /** Default `hmac-sha-1-96`. Every allowed pair of `alg` and `ealg` is offered. */
  alg?: IntegrityAlgorithm | readonly IntegrityAlgorithm[];
  /** Default `aes-cbc` and `null`. */
  ealg?: EncryptionAlgorithm | readonly EncryptionAlgorithm[];
}

/** What may change while registered. */
export interface ClientUpdate {
  featureTags?: FeatureTags;
  /** For P-Access-Network-Info and the SIP timers. Default: Ethernet or WLAN, by the interface's name. */
  accessNetwork?: AccessNetwork;
}

export interface ImsClientOptions extends ClientUpdate {
  /** The client closes it in `close()`. */
  sim: SimAdapter;
  /** `HOST`, `HOST:PORT` or `[IPv6]:PORT`, in order of preference. */
  pcscf: string | readonly string[];
  /** Default `udp`, on which large requests still go by TCP. */
  transport?: 'udp' | 'tcp';
  ipsec?: IpsecOptions;
  /** Default: the source address that the route to the P-CSCF gives. */
  localAddress?: string;
  /** For the instance id. Default: the SIM adapter's, else a UUID. */
  imei?: string;
  /** Overrides what the SIM says. */
  mncLength?: 2 | 3;
  /** Seconds to ask for. Default 600000. */
  expires?: number;
  userAgent?: string;
  /** In milliseconds. Default: those of TS 24.229 7.7 for the access network. */
  timers?: { t1?: number; t2?: number; t4?: number };
  /** Whether a refresh repeats the last digest response (the default), or computes one with the next nonce count. */
  nonceReuse?: 'repeat' | 'count';
  /** For the SA journal. Default `$XDG_STATE_HOME/ims-ue`. */
  stateDirectory?: string;
}

const UPDATE_KEYS = ['featureTags', 'accessNetwork'];
const KEYS = [
  ...['sim', 'pcscf', 'transport', 'ipsec', 'localAddress', 'imei', 'mncLength', 'expires', 'userAgent', 'timers'],
  ...['nonceReuse', 'stateDirectory', ...UPDATE_KEYS],
];

function parsePcscf(text: string): PcscfAddress {
  const parsed = typeof text === 'string' ? parseHostPort(isIP(text) === 6 ? `[${text}]` : text) : undefined;
  const looksNumeric = parsed !== undefined && /^[\d.]+$|:/.test(parsed.host);
  if (!parsed || parsed.port === 0 || (looksNumeric && !isIP(parsed.host))) {
    refuse(`pcscf ${JSON.stringify(text)} is not HOST, HOST:PORT or [IPv6]:PORT`);
  }
  return { host: parsed.host, port: parsed.port ?? 5060 };
}

export function checkUpdate(update: ClientUpdate): Partial<Pick<Settings, 'featureTags' | 'accessNetwork'>> {
  checkKeys('update()', update, UPDATE_KEYS);
  const { featureTags, accessNetwork } = update;
  if (accessNetwork) formatAccessNetwork(accessNetwork);
  if (featureTags !== undefined) checkKeys('featureTags', featureTags, Object.keys(featureTags ?? {}));
  return {
    ...(featureTags && { featureTags: formatFeatureTags(featureTags) }),
    ...(accessNetwork && { accessNetwork: structuredClone(accessNetwork) }),
  };
}

export function checkIpsecOptions(ipsec: IpsecOptions = {}): { backend: BackendChoice; suites: Suite[] } {
  checkKeys('ipsec', ipsec, ['backend', 'alg', 'ealg']);
  return {
    backend: oneOf('ipsec.backend', ipsec.backend, ['auto', 'xfrm', 'userspace'] as const) ?? 'auto',
    suites: suitesOf(listOf(ipsec.alg), listOf(ipsec.ealg)),
  };
}

export function settingsOf(options: ImsClientOptions): Settings {
  checkKeys('ImsClient', options, KEYS);
  const { sim, timers = {}, localAddress, imei, userAgent, featureTags, accessNetwork } = options;
  checkKeys('timers', timers, ['t1', 't2', 't4']);
  if (typeof sim?.readProfile !== 'function' || typeof sim.authenticate !== 'function') {
    refuse('sim must be a SimAdapter, such as the result of `await openSim(…)`');
  }
  const pcscfs = listOf(options.pcscf)?.map(parsePcscf) ?? [];
  if (pcscfs.length === 0) refuse('pcscf must name at least one P-CSCF');
  if (localAddress !== undefined && !isIP(localAddress)) refuse('localAddress must be an IP address');
  if (userAgent !== undefined && (typeof userAgent !== 'string' || hasControlCharacter(userAgent))) {
    refuse('userAgent must be text without control characters');
  }
  const { openBackend, ...host } = hostOf(options);
  const akaOptions = {
    ...checkIpsecOptions(options.ipsec),
    openBackend,
    nonceReuse: oneOf('nonceReuse', options.nonceReuse, ['repeat', 'count'] as const) ?? 'repeat',
    stateDirectory: options.stateDirectory ?? defaultStateDirectory(),
  };
  return {
    ...host,
    sim,
    pcscfs,
    userAgent,
    mechanism: (context) => new AkaIpsec(akaOptions, context),
    transport: oneOf('transport', options.transport, ['udp', 'tcp'] as const) ?? 'udp',
    expires: positiveInteger('expires', options.expires) ?? 600_000,
    mncLength: oneOf('mncLength', options.mncLength, [2, 3] as const),
    localAddress: localAddress && canonicalHost(localAddress),
    instanceId: imei === undefined ? undefined : imeiInstanceId(imei),
    timers: Object.fromEntries(
      Object.entries(timers).filter(([name, value]) => positiveInteger(`timers.${name}`, value)),
    ),
    featureTags: '',
    ...checkUpdate({ featureTags, accessNetwork }),
  };
}

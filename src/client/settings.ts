// Checks an application's options, and turns them into what registration works from.

import { DIGEST_ALGORITHMS } from '../auth/algorithms.js';
import { canonicalHost, isIpAddress } from '../base/endpoint.js';
import { defaultStateDirectory } from '../base/state-files.js';
import { formatAccessNetwork } from '../registration/access-network.js';
import { formatFeatureTags, imeiInstanceId } from '../registration/contact.js';
import { type PcscfAddress, parsePcscf } from '../registration/discovery/address.js';
import { pcscfsFromDhcp } from '../registration/discovery/dhcp.js';
import { extraHeaders } from '../registration/extra-headers.js';
import type { ChangeableSettings, Settings } from '../registration/settings.js';
import { isSafeUri, parseSipUri } from '../sip/uri.js';
import { TRANSPORTS } from '../transport/network.js';
import { checkKeys, checkObject, listOf, oneOf, plainText, positiveInteger, refuse, someOf } from './checks.js';
import { hostOf } from './host.js';
import type { ClientUpdate, ImsClientOptions } from './options.js';
import { checkAccount, checkIpsecOptions, checkMechanisms, checkTlsOptions } from './security-settings.js';

const UPDATE_KEYS = ['featureTags', 'accessNetwork', 'pcscf', 'dhcp', 'resolvers'];
export const CLIENT_KEYS = [
  ...['sim', 'account', 'mechanisms', 'algorithms', 'transport', 'ipsec', 'tls', 'keepAlive', 'outbound', 'interface'],
  ...['localAddress', 'imei', 'mncLength', 'expires', 'requestUri', 'userAgent', 'headers', 'timers', 'nonceReuse'],
  ...['stateDirectory', ...UPDATE_KEYS],
];
const MAX_FLOWS = 8;

function checkPcscf(text: string): PcscfAddress {
  const address = typeof text === 'string' ? parsePcscf(text) : undefined;
  return (
    address ??
    refuse(`pcscf ${JSON.stringify(text)} is not HOST, HOST:PORT, [IPv6]:PORT or a URL such as wss://HOST/PATH`)
  );
}

function checkResolver(text: string): string {
  const address = typeof text === 'string' ? parsePcscf(text) : undefined;
  return address && isIpAddress(address.host) && !address.transport
    ? text
    : refuse(`resolver ${JSON.stringify(text)} is not an IP address`);
}

export function checkUpdate(update: ClientUpdate): Partial<ChangeableSettings> {
  checkKeys('update()', update, UPDATE_KEYS);
  const { featureTags, accessNetwork, pcscf, dhcp, resolvers } = update;
  if (accessNetwork) formatAccessNetwork(accessNetwork);
  if (featureTags !== undefined) checkObject('featureTags', featureTags);
  if (dhcp !== undefined) checkKeys('dhcp', dhcp, ['120', '21', '22']);
  return {
    ...(featureTags && { featureTags: formatFeatureTags(featureTags) }),
    ...(accessNetwork && { accessNetwork: structuredClone(accessNetwork) }),
    ...(pcscf !== undefined && { pcscfs: listOf(pcscf)?.map(checkPcscf) }),
    ...(dhcp && { dhcp: pcscfsFromDhcp(dhcp) }),
    ...(resolvers !== undefined && { resolvers: listOf(resolvers)?.map(checkResolver) }),
  };
}

/** All that can be checked without knowing the user, and so all that an operator profile holds. */
export function networkSettingsOf(options: ImsClientOptions): Omit<Settings, 'mechanisms' | 'services'> {
  const { timers = {}, localAddress, imei, keepAlive, outbound, requestUri } = options;
  const { featureTags, accessNetwork, pcscf, dhcp, resolvers } = options;
  checkKeys('timers', timers, ['t1', 't2', 't4']);
  if (localAddress !== undefined && !isIpAddress(localAddress)) refuse('localAddress must be an IP address');
  if (plainText('interface', options.interface) === '') refuse('interface must be the name of a network interface');
  if (
    requestUri !== undefined &&
    !(typeof requestUri === 'string' && isSafeUri(requestUri) && parseSipUri(requestUri))
  ) {
    refuse('requestUri must be a SIP URI');
  }
  const { openBackend, ...host } = hostOf(options);
  const stateDirectory = options.stateDirectory ?? defaultStateDirectory();
  return {
    requestUri,
    access: {
      algorithms: someOf('algorithms', options.algorithms, DIGEST_ALGORITHMS),
      password: options.account?.password,
      nonceReuse: oneOf('nonceReuse', options.nonceReuse, ['repeat', 'count'] as const) ?? 'repeat',
      keepAlive: keepAlive === false ? false : positiveInteger('keepAlive', keepAlive),
      tls: checkTlsOptions(options.tls),
      ipsec: { device: options.interface, openBackend, stateDirectory, ...checkIpsecOptions(options.ipsec) },
    },
    transport: oneOf('transport', options.transport, TRANSPORTS),
    outboundFlows:
      typeof outbound === 'boolean' ? Number(outbound) : (positiveInteger('outbound', outbound, MAX_FLOWS) ?? 0),
    expires: positiveInteger('expires', options.expires) ?? 600_000,
    mncLength: oneOf('mncLength', options.mncLength, [2, 3] as const),
    localAddress: localAddress && canonicalHost(localAddress),
    instanceId: imei === undefined ? undefined : imeiInstanceId(imei),
    userAgent: plainText('userAgent', options.userAgent),
    registerHeaders: extraHeaders(options.headers),
    timers: Object.fromEntries(
      Object.entries(timers).filter(([name, value]) => positiveInteger(`timers.${name}`, value)),
    ),
    ...host,
    ...{ featureTags: '', pcscfs: [], dhcp: [], resolvers: [] },
    ...checkUpdate({ featureTags, accessNetwork, pcscf, dhcp, resolvers }),
  };
}

export function settingsOf(options: ImsClientOptions): Omit<Settings, 'services'> {
  checkKeys('ImsClient', options, CLIENT_KEYS);
  const { sim } = options;
  if (sim !== undefined && (typeof sim?.readProfile !== 'function' || typeof sim.authenticate !== 'function')) {
    refuse('sim must be a SimAdapter, such as the result of `await openSim(…)`');
  }
  const account = checkAccount(options.account);
  const settings = networkSettingsOf(options);
  return { sim, account, mechanisms: checkMechanisms(options, settings.pcscfs[0]?.transport), ...settings };
}

// The flags that stand for the client's options.
import { readFileSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { MECHANISM_NAMES } from '../../src/access/mechanisms.js';
import { DIGEST_ALGORITHMS } from '../../src/auth/algorithms.js';
import { errnoOf } from '../../src/base/errors.js';
import { decodeText } from '../../src/base/text.js';
import type { IpsecOptions } from '../../src/client/options.js';
import { type ImsClientOptions, loadProfile } from '../../src/index.js';
import { ENCRYPTION_ALGORITHMS, INTEGRITY_ALGORITHMS } from '../../src/ipsec/algorithms.js';
import { accessNetworkOf } from '../../src/registration/access-network.js';
import { TRANSPORTS } from '../../src/transport/network.js';

export interface SecurityFlags extends Pick<ImsClientOptions, 'transport'>, Omit<IpsecOptions, 'backend'> {
  ipsec?: IpsecOptions['backend'];
}

type SameName = 'pcscf' | 'interface' | 'localAddress' | 'imei' | 'expires' | 'requestUri' | 'userAgent' | 'keepAlive';

export interface ClientFlags extends SecurityFlags, Pick<ImsClientOptions, SameName | 'outbound'> {
  profile?: string;
  mechanism?: ImsClientOptions['mechanisms'];
  algorithm?: ImsClientOptions['algorithms'];
  impu?: string;
  impi?: string;
  domain?: string;
  /** These four hold the file's contents. */
  passwordFile?: string;
  ca?: string;
  cert?: string;
  key?: string;
  serverName?: string;
  tlsPort?: number;
  insecure?: true;
  dhcp?: string[];
  resolver?: string[];
  access?: string;
  feature?: string[];
  header?: string[];
}

function collect(value: string, previous: string[] = []): string[] {
  return [...previous, value];
}

/** For a flag that may be repeated or hold a comma-separated list. */
export function collectList(value: string, previous: string[] = []): string[] {
  return [...previous, ...value.split(',').map((item) => item.trim())];
}

export function wholeNumber(value: string): number {
  if (!/^\d+$/.test(value)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(value);
}

export function positiveNumber(value: string): number {
  if (!/^\d*\.?\d+$/.test(value) || Number(value) === 0) throw new InvalidArgumentError('It must be a number above 0.');
  return Number(value);
}

export function fileText(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw new InvalidArgumentError(`Cannot read it (${errnoOf(error)}).`);
  }
}

export function addSecurityOptions(command: Command): Command {
  command.addOption(new Option('--transport <name>', 'default: as DNS says, else udp').choices(TRANSPORTS));
  return addIpsecOptions(command);
}

export function addIpsecOptions(command: Command): Command {
  const list = (names: readonly string[]): string => names.join(', ');
  return command
    .addOption(
      new Option('--ipsec <backend>', "the kernel's ESP, or ESP in user space (default: auto)").choices([
        'auto',
        'xfrm',
        'userspace',
      ]),
    )
    .option(
      '--alg <names>',
      `integrity algorithms to offer (default: the first): ${list(INTEGRITY_ALGORITHMS)}`,
      collectList,
    )
    .option(
      '--ealg <names>',
      `ciphers to offer (default: aes-cbc and null): ${list(ENCRYPTION_ALGORITHMS)}`,
      collectList,
    );
}

export function addClientOptions(command: Command): Command {
  command
    .optionsGroup('An account, in place of a SIM:')
    .option('--impu <uri>', 'the SIP URI to register')
    .option('--impi <name>', "the digest's user name (default: the URI without sip:)")
    .option('--domain <name>', "the home domain (default: the URI's)")
    .option('--password-file <file>', 'holds the password, unless IMS_UE_PASSWORD does', fileText);
  return addNetworkOptions(command);
}

/** All but who the user is. */
export function addNetworkOptions(command: Command): Command {
  command
    .optionsGroup('The network:')
    .option('--profile <file>', "an operator's settings, in JSON or YAML; flags override it")
    .option(
      '--pcscf <host[:port]>',
      'or a URL such as wss://HOST/PATH; repeat it for more (default: discovered)',
      collectList,
    )
    .option('--dhcp <option=value>', 'DHCP option 120, 21 or 22, as the DHCP client gave it', collect)
    .option('--resolver <ip[:port]>', "a DNS server to ask instead of the system's", collectList)
    .option('--interface <name>', 'keep all traffic on this interface')
    .option('--local-address <ip>', 'the address to register (default: as the route to the P-CSCF gives)')
    .option('--outbound [flows]', 'use RFC 5626, with this many flows', wholeNumber)
    .option('--keep-alive <seconds>', 'default: as the network says, and only behind a NAT', wholeNumber)
    .option('--no-keep-alive', 'send none')
    .optionsGroup('Security:')
    .option('--mechanism <names>', `those allowed, tried in order: ${MECHANISM_NAMES.join(', ')}`, collectList)
    .option('--algorithm <names>', `the digest algorithms allowed: ${DIGEST_ALGORITHMS.join(', ')}`, collectList);
  return addSecurityOptions(command)
    .option('--nat', 'offer ESP in UDP too (default: from a private address, off cellular)')
    .option('--no-nat', 'never offer it')
    .addOption(new Option('--akav2-keys <kind>', 'the keys that ESP takes under AKAv2').choices(['plain', 'masked']))
    .option('--ca <file>', "the CAs to trust instead of Node's, in PEM", fileText)
    .option('--cert <file>', 'a client certificate', fileText)
    .option('--key <file>', 'its key; IMS_UE_KEY_PASSPHRASE unlocks it', fileText)
    .option('--server-name <name>', "the name that the P-CSCF's certificate must have")
    .option('--tls-port <port>', 'where TLS starts after sec-agree (default: 5061)', wholeNumber)
    .option('--insecure', 'accept any certificate')
    .optionsGroup('What REGISTER says:')
    .option('--imei <digits>', 'for the instance id')
    .option(
      '--access <type[=place]>',
      'for P-Access-Network-Info: an access type, with its cell id, BSSID or DSL location',
    )
    .option('--feature <tag[=value]>', 'a Contact feature tag; repeat it for more', collect)
    .option('--expires <seconds>', 'the duration to ask for (default: 600000)', wholeNumber)
    .option('--request-uri <uri>', "default: the home domain's")
    .option('--user-agent <text>', 'the User-Agent header')
    .option('--header <name:value>', 'a further header; repeat it for more', collect)
    .optionsGroup('Options:');
}

function split(text: string, separator: '=' | ':'): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1).trim()];
}

/** `top` over `base`, but for the values that were not given. */
function overlay<T extends object>(base: T | undefined, top: T): T {
  return { ...base, ...Object.fromEntries(Object.entries(top).filter(([, value]) => value !== undefined)) } as T;
}

export function ipsecFromFlags({ ipsec: backend, alg, ealg, nat, akav2Keys }: SecurityFlags): IpsecOptions {
  return { backend, alg, ealg, nat, akav2Keys };
}

export function passwordFromFlags({ passwordFile }: Pick<ClientFlags, 'passwordFile'>): string | undefined {
  return passwordFile?.replace(/\n$/, '') ?? (process.env.IMS_UE_PASSWORD || undefined);
}

export async function optionsFromFlags(flags: ClientFlags): Promise<ImsClientOptions> {
  const { pcscf, transport, localAddress, imei, expires, requestUri, userAgent, keepAlive, outbound } = flags;
  const { impu, impi, domain, ca, cert, key, serverName, access, feature = [], header = [], dhcp = [] } = flags;
  const { IMS_UE_KEY_PASSPHRASE: passphrase } = process.env;
  const profile = flags.profile === undefined ? {} : await loadProfile(flags.profile);
  const tags = feature.map((tag) => split(tag, '=')).map(([name, value]) => [name, value ?? true]);
  return overlay<ImsClientOptions>(profile, {
    ...{ pcscf, transport, localAddress, imei, expires, requestUri, userAgent, keepAlive, outbound },
    ...{
      interface: flags.interface,
      mechanisms: flags.mechanism,
      algorithms: flags.algorithm,
      resolvers: flags.resolver,
    },
    account: { impu, impi, domain, password: passwordFromFlags(flags) },
    ipsec: overlay(profile.ipsec, ipsecFromFlags(flags)),
    tls: overlay(profile.tls, {
      ca,
      cert,
      key,
      passphrase,
      serverName,
      port: flags.tlsPort,
      verify: flags.insecure && false,
    }),
    dhcp: Object.fromEntries(dhcp.map((option) => split(option, '='))),
    accessNetwork: access === undefined ? undefined : accessNetworkOf(...split(access, '=')),
    featureTags: { ...profile.featureTags, ...Object.fromEntries(tags) },
    headers: { ...profile.headers, ...Object.fromEntries(header.map((line) => split(line, ':') as [string, string])) },
  });
}

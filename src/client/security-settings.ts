// Checks the options that say who the user is and how access is secured.
import type { AccessOptions } from '../access/mechanism.js';
import { MECHANISM_NAMES, type MechanismName, mechanismNamed } from '../access/mechanisms.js';
import { DIGEST_ALGORITHMS, traitsOf } from '../auth/algorithms.js';
import { suitesOf } from '../ipsec/algorithms.js';
import type { Settings } from '../registration/settings.js';
import { isSafeUri, parseSipUri } from '../sip/uri.js';
import { isSecure, type TlsOptions, type Transport } from '../transport/network.js';
import { checkKeys, listOf, oneOf, plainText, positiveInteger, refuse, someOf } from './checks.js';
import type { Account, ImsClientOptions, IpsecOptions } from './options.js';

type IpsecSettings = Pick<AccessOptions['ipsec'], 'backend' | 'suites' | 'nat' | 'akav2Keys'>;

export function checkIpsecOptions(ipsec: IpsecOptions = {}): IpsecSettings {
  checkKeys('ipsec', ipsec, ['backend', 'alg', 'ealg', 'nat', 'akav2Keys']);
  return {
    backend: oneOf('ipsec.backend', ipsec.backend, ['auto', 'xfrm', 'userspace'] as const) ?? 'auto',
    suites: suitesOf(listOf(ipsec.alg), listOf(ipsec.ealg)),
    nat: oneOf('ipsec.nat', ipsec.nat, [true, false]),
    akav2Keys: oneOf('ipsec.akav2Keys', ipsec.akav2Keys, ['plain', 'masked'] as const) ?? 'plain',
  };
}

export function checkTlsOptions(tls: TlsOptions = {}): TlsOptions {
  checkKeys('tls', tls, ['ca', 'cert', 'key', 'passphrase', 'serverName', 'verify', 'port']);
  for (const name of ['ca', 'cert', 'key'] as const) {
    const pem = tls[name];
    const isPem = (typeof pem === 'string' || pem instanceof Uint8Array) && Buffer.from(pem).includes('-----BEGIN ');
    if (pem !== undefined && !isPem) refuse(`tls.${name} must be the contents of a PEM file`);
  }
  if ((tls.cert === undefined) !== (tls.key === undefined)) refuse('tls.cert and tls.key go together');
  plainText('tls.passphrase', tls.passphrase);
  plainText('tls.serverName', tls.serverName);
  oneOf('tls.verify', tls.verify, [true, false]);
  positiveInteger('tls.port', tls.port, 65535);
  return { ...tls };
}

export function checkAccount(account: Account = {}): Settings['account'] {
  checkKeys('account', account, ['impu', 'impi', 'domain', 'password']);
  plainText('account.password', account.password);
  const { impu } = account;
  if (impu === undefined) {
    return (account.impi ?? account.domain) === undefined
      ? undefined
      : refuse('account needs impu, the SIP URI to register');
  }
  const uri = typeof impu === 'string' && isSafeUri(impu) ? parseSipUri(impu) : undefined;
  // RFC 3261 19.1.1 allows a password there, which would then go out in every header.
  if (!uri?.user || uri.user.includes(':')) refuse('account.impu must be a SIP URI such as sip:user@example.org');
  const host = uri.host.includes(':') ? `[${uri.host}]` : uri.host;
  const domain = account.domain ?? host;
  if (typeof domain !== 'string' || !/^([\w.-]+|\[[\da-f:]+])$/i.test(domain))
    refuse('account.domain is not a domain name');
  return { impu, domain, impi: plainText('account.impi', account.impi) ?? `${uri.user}@${host}` };
}

function usualMechanism({ sim, account, tls }: ImsClientOptions, transport: Transport | undefined): MechanismName {
  const isInTls = transport !== undefined && isSecure(transport);
  if (sim) return isInTls ? 'aka-tls' : 'aka-ipsec';
  if (account?.password !== undefined) return isInTls ? 'digest-tls' : 'digest';
  if (tls?.cert) return 'certificate';
  return refuse(
    'Give a SIM (sim, or --sim), or an account with a password (account, or --impu), or name the mechanisms',
  );
}

/** `implied` is the transport that the first P-CSCF's URL names. */
export function checkMechanisms(options: ImsClientOptions, implied: Transport | undefined): MechanismName[] {
  const { sim, account, tls, transport } = options;
  const names = someOf('mechanisms', options.mechanisms, MECHANISM_NAMES) ?? [
    usualMechanism(options, transport ?? implied),
  ];
  const given = {
    sim: [sim, 'a SIM'],
    password: [account?.password, 'a password'],
    certificate: [tls?.cert, 'tls.cert'],
  };
  const akaVersions = someOf('algorithms', options.algorithms, DIGEST_ALGORITHMS)?.map((name) => traitsOf(name).aka);
  for (const name of names) {
    const { needs, akaVersions: usable } = mechanismNamed(name);
    if (needs && given[needs][0] === undefined) refuse(`The mechanism ${name} needs ${given[needs][1]}`);
    if (usable && akaVersions && !akaVersions.some((version) => usable.includes(version))) {
      refuse(`algorithms has none that ${name} can use`);
    }
  }
  if (!sim && account?.impu === undefined) refuse('Without a SIM, give account.impu, the SIP URI to register');
  if (transport && !names.some((name) => mechanismNamed(name).transports.includes(transport))) {
    refuse(`${names.join(' or ')} cannot run over ${transport}`);
  }
  return names;
}

// What an application gives the client. A test keeps the table in docs/api.md equal to this.
import type { MechanismName } from '../access/mechanisms.js';
import type { DigestAlgorithm } from '../auth/algorithms.js';
import type { EncryptionAlgorithm, IntegrityAlgorithm } from '../ipsec/algorithms.js';
import type { AccessNetwork } from '../registration/access-network.js';
import type { FeatureTags } from '../registration/contact.js';
import type { DhcpOptions } from '../registration/discovery/dhcp.js';
import type { SimAdapter } from '../sim/adapter.js';
import type { TlsOptions, Transport } from '../transport/network.js';

export interface IpsecOptions {
  /** Default `auto`: the kernel's ESP if it has what is offered, else ESP in user space. */
  backend?: 'auto' | 'xfrm' | 'userspace';
  /** Default `hmac-sha-1-96`. Every allowed pair of `alg` and `ealg` is offered. */
  alg?: IntegrityAlgorithm | readonly IntegrityAlgorithm[];
  /** Default `aes-cbc` and `null`. */
  ealg?: EncryptionAlgorithm | readonly EncryptionAlgorithm[];
  /** Whether ESP in UDP is offered too. Default: from a private IPv4 address that is not on a cellular bearer. */
  nat?: boolean;
  /** Under AKAv2, whether ESP takes CK and IK as they are (the default), or masked as in RFC 4169 2.2. */
  akav2Keys?: 'plain' | 'masked';
}

/** For a device without a SIM. With one, it can add a password or replace the SIM's identities. */
export interface Account {
  /** The SIP URI to register. */
  impu?: string;
  /** The digest's user name. Default: `impu` without its scheme. */
  impi?: string;
  /** Default: the host of `impu`. */
  domain?: string;
  password?: string;
}

/** What may change while the client runs. */
export interface ClientUpdate {
  featureTags?: FeatureTags;
  /** For P-Access-Network-Info and the SIP timers. Default: by the interface's name, and the modem's cell. */
  accessNetwork?: AccessNetwork;
  /** `HOST[:PORT]`, or a URL such as `wss://HOST/PATH`, in order of preference. Default: discovered. */
  pcscf?: string | readonly string[];
  /** What the system's DHCP client was given, for discovery. */
  dhcp?: DhcpOptions;
  /** DNS servers to ask instead of the system's, as `ADDRESS` or `ADDRESS:PORT`. */
  resolvers?: readonly string[];
}

export interface ImsClientOptions extends ClientUpdate {
  /** The client closes it in `close()`. */
  sim?: SimAdapter;
  account?: Account;
  /** Those that are allowed, tried in this order. Default: the one that suits the credentials and the transport. */
  mechanisms?: MechanismName | readonly MechanismName[];
  /** The digest algorithms that are allowed. Default: all that suit the mechanism. */
  algorithms?: DigestAlgorithm | readonly DigestAlgorithm[];
  /** Default: as DNS says, else `udp`, or `tls` for a mechanism that needs it. */
  transport?: Transport;
  ipsec?: IpsecOptions;
  tls?: TlsOptions;
  /** Seconds between keep-alives, or `false` for none. Default: as the network says, and only behind a NAT. */
  keepAlive?: number | false;
  /** RFC 5626. A number asks for that many flows, each through its own P-CSCF. */
  outbound?: boolean | number;
  /** Keeps all traffic on this network interface. */
  interface?: string;
  /** Default: the source address that the route to the P-CSCF gives. */
  localAddress?: string;
  /** For the instance id. Default: the SIM adapter's, else a UUID. */
  imei?: string;
  /** Overrides what the SIM says. */
  mncLength?: 2 | 3;
  /** Seconds to ask for. Default 600000. */
  expires?: number;
  /** Of REGISTER. Default: the home domain's. */
  requestUri?: string;
  userAgent?: string;
  /** Further headers for REGISTER. */
  headers?: Readonly<Record<string, string>>;
  /** In milliseconds. Default: those of TS 24.229 7.7 for the access network. */
  timers?: { t1?: number; t2?: number; t4?: number };
  /** Whether an AKA refresh repeats the last digest response (the default), or computes one with the next nonce count. */
  nonceReuse?: 'repeat' | 'count';
  /** For the SA journal. Default `$XDG_STATE_HOME/ims-ue`. */
  stateDirectory?: string;
}

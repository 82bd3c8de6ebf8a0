// TS 24.229 table 4-1, as far as a UE takes part in it.
import type { Transport } from '../transport/network.js';
import { AkaIpsec } from './aka-ipsec.js';
import { AkaTls } from './aka-tls.js';
import { Digest } from './digest.js';
import { DigestTls } from './digest-tls.js';
import type { AccessContext, AccessSession } from './mechanism.js';
import { Nass } from './nass.js';
import { OneFlowAccess } from './one-flow.js';

export interface Mechanism {
  Session: new (context: AccessContext) => AccessSession;
  /** Those that its first REGISTER can take, the usual one first. */
  transports: readonly [Transport, ...Transport[]];
  needs?: 'sim' | 'password' | 'certificate';
  /** Of the digest algorithms that it can use, with 0 for a password. */
  akaVersions?: readonly number[];
  /** Whether it registers the identity derived from the IMSI, whatever else the device has. */
  byImsi?: true;
}

const SECURE = ['tls', 'wss'] as const;
const ANY = ['udp', 'tcp', ...SECURE] as const;

export type MechanismName = 'aka-ipsec' | 'aka-tls' | 'digest-tls' | 'digest' | 'certificate' | 'giba' | 'nass';

export const MECHANISMS: Readonly<Record<MechanismName, Mechanism>> = {
  'aka-ipsec': { Session: AkaIpsec, transports: ['udp', 'tcp'], needs: 'sim', akaVersions: [1, 2] },
  'aka-tls': { Session: AkaTls, transports: SECURE, needs: 'sim', akaVersions: [2] },
  'digest-tls': { Session: DigestTls, transports: ANY, needs: 'password', akaVersions: [0] },
  digest: { Session: Digest, transports: ANY, needs: 'password', akaVersions: [0] },
  // The handshake has authenticated the UE, so the REGISTER has nothing to add.
  certificate: { Session: OneFlowAccess, transports: SECURE, needs: 'certificate' },
  // The bearer has, and the lack of an Authorization header says so (TS 24.229 5.1.1.2.6).
  giba: { Session: OneFlowAccess, transports: ANY, needs: 'sim', byImsi: true },
  nass: { Session: Nass, transports: ANY },
};

export const MECHANISM_NAMES = Object.keys(MECHANISMS) as MechanismName[];

export function mechanismNamed(name: MechanismName): Mechanism {
  return MECHANISMS[name];
}

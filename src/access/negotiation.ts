import { ImsError } from '../base/errors.js';
import { type Suite, suiteName } from '../ipsec/algorithms.js';
import { findSuite, type IpsecEntry, type IpsecMode, parseEntries, type SaParameters } from '../ipsec/sec-agree.js';
import type { Header } from '../sip/headers.js';
import type { SipResponse } from '../sip/message.js';

export const SEC_AGREE: readonly Header[] = [
  ['Require', 'sec-agree'],
  ['Proxy-Require', 'sec-agree'],
];

export interface Agreement {
  suite: Suite;
  peer: SaParameters;
}

export function serverEntries({ headers }: SipResponse): IpsecEntry[] {
  return parseEntries(headers.list('Security-Server'));
}

/** An error if the response lists the P-CSCF's algorithms and none of them was offered. */
export function algorithmMismatch(
  status: number,
  entries: readonly IpsecEntry[],
  offered: readonly Suite[],
): ImsError | undefined {
  if (entries.length === 0 || entries.some((entry) => findSuite(offered, entry))) return undefined;
  const [theirs, ours] = [entries, offered].map((suites) => [...new Set(suites.map(suiteName))].join(', '));
  return new ImsError('no-common-algorithm', `The P-CSCF has ${theirs}; this client offered ${ours}`, { status });
}

/** TS 24.229 K.2.1.2.2.1: behind a NAT, both sides need tunnel mode. */
export function natMismatch(
  entries: readonly IpsecEntry[],
  natAddress: string,
  offered: readonly IpsecMode[],
): ImsError | undefined {
  const behind = `This device is behind a NAT, as ${natAddress}`;
  if (!offered.includes('UDP-enc-tun')) {
    const hint = 'Over IPv4, offer it with --nat. Otherwise use a mechanism with TLS.';
    return new ImsError('nat-unsupported', `${behind}, and did not offer ESP in UDP`, { hint });
  }
  if (entries.length === 0 || entries.some(({ mode }) => mode === 'UDP-enc-tun')) return undefined;
  return new ImsError('nat-unsupported', `${behind}, and the P-CSCF has no ESP in UDP (mod=UDP-enc-tun)`);
}

/** The P-CSCF's most preferred entry that was offered and can be set up (TS 33.203 7.2). */
export function agree(
  entries: readonly IpsecEntry[],
  offered: readonly Suite[],
  mode: IpsecMode,
  ownSpis: number[],
): Agreement | undefined {
  for (const entry of entries) {
    const suite = entry.mode === mode && findSuite(offered, entry);
    const peer = entry.parameters;
    // 7.1: the P-CSCF's SPIs differ from ours. With GCM, equal ones would repeat a nonce.
    if (suite && peer && !ownSpis.includes(peer.spiC) && !ownSpis.includes(peer.spiS)) return { suite, peer };
  }
  return undefined;
}

export function incompleteAgreement(challenge: SipResponse): ImsError {
  const problem = challenge.headers.get('Security-Server')
    ? 'its Security-Server has no ipsec-3gpp entry with usable ports and SPIs'
    : 'it has no Security-Server header';
  return new ImsError('sec-agree-failed', `sec-agree cannot go on from the 401: ${problem}`);
}

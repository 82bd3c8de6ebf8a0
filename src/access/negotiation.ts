import { ImsError } from '../base/errors.js';
import { type Suite, suiteName } from '../ipsec/algorithms.js';
import { findSuite, parseEntries, type SaParameters } from '../ipsec/sec-agree.js';
import type { SipResponse } from '../sip/message.js';

export interface Agreement {
  suite: Suite;
  peer: SaParameters;
}

/** An error if the response lists the P-CSCF's algorithms and none of them was offered. */
export function algorithmMismatch(response: SipResponse, offered: readonly Suite[]): ImsError | undefined {
  const entries = parseEntries(response.headers.list('Security-Server'));
  if (entries.length === 0 || entries.some((entry) => findSuite(offered, entry))) return undefined;
  const [theirs, ours] = [entries, offered].map((suites) => [...new Set(suites.map(suiteName))].join(', '));
  return new ImsError('no-common-algorithm', `The P-CSCF has ${theirs}; this client offered ${ours}`, {
    status: response.status,
  });
}

/** The P-CSCF's most preferred entry that was offered and can be set up (TS 33.203 7.2). */
export function agree(challenge: SipResponse, offered: readonly Suite[], ownSpis: number[]): Agreement | undefined {
  for (const entry of parseEntries(challenge.headers.list('Security-Server'))) {
    const suite = findSuite(offered, entry);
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

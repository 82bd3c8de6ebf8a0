// What a P-CSCF checks in a REGISTER: TS 24.229 5.2.2.2 and TS 33.203 7.1.
import type { Suite } from '../ipsec/algorithms.js';
import {
  findSuite,
  formatEntry,
  type IpsecMode,
  parseEntries,
  type SaParameters,
  sameList,
} from '../ipsec/sec-agree.js';
import { headerLines } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { credentialsOf, refusal } from './responses.js';
import type { Association } from './ue-link.js';

export interface UeOffer {
  suite: Suite;
  parameters: SaParameters;
}

const SIP_PORTS = [5060, 5061];

/** The P-CSCF's list is static (RFC 3329 2.3.1): the same whatever the UE offered. */
export function serverList(suites: readonly Suite[], mode: IpsecMode, parameters?: SaParameters): string[] {
  return suites.map((suite, index) => formatEntry(suite, mode, parameters, (suites.length - index) / 20));
}

/** The first of our suites that the UE offers, or the refusal. */
export function readOffer(request: SipRequest, suites: readonly Suite[], mode: IpsecMode): UeOffer | ResponseDraft {
  const entries = parseEntries(request.headers.list('Security-Client')).filter((entry) => entry.mode === mode);
  const list = headerLines('Security-Server', serverList(suites, mode));
  for (const suite of suites) {
    const parameters = entries.find((entry) => entry.parameters && findSuite([suite], entry))?.parameters;
    if (!parameters) continue;
    const isAllowed = !SIP_PORTS.includes(parameters.portC) && !SIP_PORTS.includes(parameters.portS);
    return isAllowed ? { suite, parameters } : refusal(403, 'A protected port may not be 5060 or 5061');
  }
  return refusal(494, 'Security-Client has no complete entry that this P-CSCF supports', list);
}

export function verifyRefusal(request: SipRequest, { securityServer }: Association): ResponseDraft | undefined {
  if (sameList(request.headers.list('Security-Verify'), securityServer)) return undefined;
  return refusal(
    494,
    'Security-Verify does not mirror Security-Server',
    headerLines('Security-Server', securityServer),
  );
}

export function protectedRegisterRefusal(
  request: SipRequest,
  association: Association,
  offer: UeOffer,
): ResponseDraft | undefined {
  const { link, set, securityClient } = association;
  const { peer } = set.plan;
  if (credentialsOf(request).get('username') !== link.impi) return refusal(403, 'The private identity has changed');
  if (request.via.host !== peer.address) return refusal(403, 'The Via does not name the source address');
  if (association === link.temporary) {
    const isSame = sameList(request.headers.list('Security-Client'), securityClient);
    return isSame ? verifyRefusal(request, association) : refusal(403, 'Security-Client changed after the challenge');
  }
  const { spiC, spiS, portC, portS } = offer.parameters;
  if (portS !== peer.portS) return refusal(403, 'The protected server port must stay');
  const isFresh = portC !== peer.portC && !set.spis.includes(spiC) && !set.spis.includes(spiS);
  return isFresh ? undefined : refusal(403, 'Security-Client must have a new client port and new SPIs');
}

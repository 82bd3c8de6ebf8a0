import { parseDigest } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { type Parameters, parseParameters } from '../sip/parameters.js';
import { quote } from '../sip/syntax.js';

export const LAB_MTU = 1500;

/** The lab always says why, which real networks seldom do. */
export function refusal(status: number, why: string, headers: Header[] = []): ResponseDraft {
  return { status, headers: [['Warning', `399 lab ${quote(why)}`], ...headers] };
}

export function credentialsOf(request: SipRequest): Parameters {
  return parseDigest(request.headers.get('Authorization') ?? '') ?? parseParameters('');
}

export function serviceRouteOf(domain: string): string {
  return `<sip:orig@scscf.${domain};lr>`;
}

/** TS 24.229 5.4.3.2 and 7.6 */
export function restorationResponse(domain: string): ResponseDraft {
  return {
    status: 504,
    headers: [
      ['P-Asserted-Identity', serviceRouteOf(domain)],
      ['Content-Type', 'application/3gpp-ims+xml'],
    ],
    body: Buffer.from(
      '<ims-3gpp version="1"><alternative-service><type>restoration</type><reason>The S-CSCF restarted</reason>' +
        '<action>initial-registration</action></alternative-service></ims-3gpp>',
    ),
  };
}

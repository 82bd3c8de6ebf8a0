// What the network's responses mean.
import { type ErrorCode, ImsError } from '../base/errors.js';
import { type Address, addressesIn, contentTypeOf, parseAddress, retryAfterOf, urisIn } from '../sip/fields.js';
import type { SipResponse } from '../sip/message.js';
import { parseSeconds } from '../sip/syntax.js';
import { comparisonKey, isSafeUri, sameUri } from '../sip/uri.js';
import { childrenNamed, parseXmlBody, textsNamed } from '../sip/xml.js';
import type { Binding, Grant } from './bindings.js';
import { MOST_IDENTITIES } from './reginfo.js';

/** Seconds to assume, at most and at least, when the 200 does not give our binding's expiry. */
const UNLISTED_EXPIRY = { most: 600, least: 30 };

export function grantOf({ headers }: SipResponse, sent: { identity: string; contactUri: string; at: number }): Grant {
  const listed = addressesIn(headers, 'Contact');
  const general = parseSeconds(headers.get('Expires'));
  const expiryOf = ({ parameters }: Address): number | undefined => parseSeconds(parameters.get('expires')) ?? general;
  // Under another alias, an earlier binding of ours may be listed too.
  const [own] = listed
    .filter(({ uri }) => sameUri(uri, sent.contactUri))
    .sort((a, b) => (expiryOf(b) ?? 0) - (expiryOf(a) ?? 0));
  const contacts = listed.map((contact) => ({
    uri: contact.uri,
    expires: expiryOf(contact),
    own: contact === own,
  }));
  // Another binding may be ours under a rewritten address, so none of their expiries is exceeded.
  const hints = contacts.map(({ expires }) =>
    expires ? Math.max(expires, UNLISTED_EXPIRY.least) : Number.POSITIVE_INFINITY,
  );
  const ceiling = Math.min(UNLISTED_EXPIRY.most, general || UNLISTED_EXPIRY.most);
  const guess = hints.reduce((least, hint) => Math.min(least, hint), ceiling);
  const identities = urisIn(headers, 'P-Associated-URI').filter(isSafeUri).slice(0, MOST_IDENTITIES);
  return {
    expires: contacts.find((contact) => contact.own)?.expires ?? guess,
    sentAt: sent.at,
    identities: identities.length > 0 ? identities : [sent.identity],
    serviceRoute: headers.list('Service-Route'),
    path: headers.list('Path'),
    publicGruu: own?.parameters.get('pub-gruu'),
    temporaryGruu: own?.parameters.get('temp-gruu'),
    contacts,
  };
}

/** RFC 5626 4.2.1 */
export function confirmsOutbound({ headers }: SipResponse): boolean {
  return headers.list('Require').some((tag) => tag.toLowerCase() === 'outbound');
}

function codeOf({ status, headers }: SipResponse): ErrorCode {
  const lists = (name: string): boolean => headers.list(name).some((tag) => tag.toLowerCase() === 'sec-agree');
  if (status === 494 || (status === 420 && lists('Unsupported'))) return 'sec-agree-failed';
  if (status === 421 && (lists('Require') || !headers.get('Require'))) return 'sec-agree-failed';
  if (status === 305 || status === 439) return 'use-proxy';
  if (status === 403) return 'forbidden';
  return [408, 480, 486, 500, 502, 503, 504, 600].includes(status) ? 'network-failure' : 'request-refused';
}

export function refusalError(response: SipResponse, code = codeOf(response)): ImsError {
  const { status, reason, headers, cseq } = response;
  const networkText = [...headers.all('Warning'), ...headers.all('Reason')].join('; ') || undefined;
  const topic = code === 'sec-agree-failed' ? ', so sec-agree cannot be negotiated' : '';
  const message = `The network answered ${cseq.method} with ${`${status} ${reason}`.trim()}${topic}`;
  return new ImsError(code, networkText ? `${message} (${networkText})` : message, {
    status,
    networkText,
    retryAfter: status >= 400 ? retryAfterOf(headers) : undefined,
  });
}

/** TS 24.229 5.1.2A.1.6: whether a response to another request than REGISTER calls for an initial registration. */
export function pathFailureOf(response: SipResponse, binding: Binding, timerF: number): ImsError | undefined {
  if (response.status === 504)
    return asksForRestoration(response, binding) ? refusalError(response, 'restoration') : undefined;
  // A Q.850 cause comes from a gateway, so the P-CSCF works, and leaving it would drop our other calls.
  if (response.status !== 503 || /^Q\.850/i.test(response.headers.get('Reason') ?? '')) return undefined;
  const error = refusalError(response);
  return error.retryAfter === undefined || error.retryAfter * 1000 > timerF ? error : undefined;
}

function asksForRestoration({ headers, body }: SipResponse, { serviceRoute, path }: Binding): boolean {
  const known = new Set([...serviceRoute, ...path].map((entry) => comparisonKey(parseAddress(entry).uri)));
  const isFromOurCore = urisIn(headers, 'P-Asserted-Identity').some((uri) => known.has(comparisonKey(uri)));
  if (!isFromOurCore || contentTypeOf(headers) !== 'application/3gpp-ims+xml') return false;
  try {
    return childrenNamed(parseXmlBody(body, 'ims-3gpp'), 'alternative-service').some(
      (service) =>
        textsNamed(service, 'type').includes('restoration') &&
        textsNamed(service, 'action').includes('initial-registration'),
    );
  } catch {
    return false;
  }
}

// Who a request is for and who it is from (TS 24.229 5.1.2A).
import { ImsError } from '../base/errors.js';
import { addressesIn } from '../sip/fields.js';
import type { SipMessage } from '../sip/message.js';
import { isSafeUri, parseSipUri } from '../sip/uri.js';

/** The other end, as the network presents it. */
export interface Party {
  /** Undefined if it is withheld. */
  uri?: string;
  /** If the URI is a telephone number. */
  number?: string;
  displayName?: string;
  /** Whether the network vouches for it. Otherwise it is only what the sender wrote. */
  isAsserted: boolean;
}

/** TS 23.003 13.6 */
export const ANONYMOUS = '"Anonymous" <sip:anonymous@anonymous.invalid>';

/** A dialled number without its spaces and punctuation, or undefined if it is not one. */
export function dialledNumber(text: string): string | undefined {
  // The trunk prefix in +44 (0)20 is only dialled without the country code.
  const digits = text.replace(/^( *\+[\d .-]+)\(0\)/, '$1').replace(/[ ().-]/g, '');
  return /^(\+\d+|[\d*#]+)$/.test(digits) ? digits : undefined;
}

/** The Request-URI for a number, `user@host` or URI (5.1.2A.1.2 to 5.1.2A.1.5, IR.92 2.2.3). */
export function uriFor(to: string, domain: string): string {
  const text = typeof to === 'string' ? to : '';
  const isTel = /^tel:/i.test(text);
  const number = dialledNumber(isTel ? text.slice('tel:'.length) : text);
  if (number) {
    const subscriber = number.startsWith('+') ? number : `${number.replaceAll('#', '%23')};phone-context=${domain}`;
    return isTel ? `tel:${subscriber}` : `sip:${subscriber}@${domain};user=phone`;
  }
  if (/^urn:service:[a-z\d.-]+$/i.test(text)) return text;
  const uri = /^[^:@]+@/.test(text) ? `sip:${text}` : text;
  // Headers in a URI have no place in a Request-URI (RFC 3261 19.1.1).
  if (isSafeUri(uri) && !uri.includes('?')) return uri;
  throw new ImsError(
    'invalid-option',
    `${JSON.stringify(to)} is not a telephone number, user@host, or a sip or tel URI`,
  );
}

export function numberIn(uri: string): string | undefined {
  const subscriber = /^tel:/i.test(uri)
    ? uri.slice('tel:'.length)
    : (parseSipUri(uri)?.user ?? /^sips?:([^@]*)@/i.exec(uri)?.[1]);
  return dialledNumber(subscriber?.split(';')[0] ?? '');
}

/** From P-Asserted-Identity if there is one, else from From. */
export function senderOf({ headers }: SipMessage): Party {
  const asserted = addressesIn(headers, 'P-Asserted-Identity');
  const all = asserted.length > 0 ? asserted : addressesIn(headers, 'From');
  const isPrivate = /(^|;)\s*(id|user)\s*(;|$)/i.test(headers.get('Privacy') ?? '');
  const isAsserted = asserted.length > 0;
  const uri = all[0]?.uri;
  if (!uri || isPrivate || /^sips?:(anonymous|unavailable)@/i.test(uri)) return { isAsserted };
  const number = all.map((address) => numberIn(address.uri)).find(Boolean);
  return { uri, number, displayName: all.map(({ displayName }) => displayName).find(Boolean), isAsserted };
}

/** Which of our identities a request was sent to (RFC 7315 4.2). */
export function calledIdentityOf({ headers }: SipMessage): string {
  return [...addressesIn(headers, 'P-Called-Party-ID'), ...addressesIn(headers, 'To')][0]?.uri ?? '';
}

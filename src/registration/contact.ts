import { createHash } from 'node:crypto';
import { ImsError } from '../base/errors.js';
import { hasControlCharacter, quote, splitOutsideQuotes } from '../sip/syntax.js';

/** Contact feature tags (RFC 3840), such as `{ audio: true, '+g.3gpp.accesstype': 'cellular2' }`. */
export type FeatureTags = Readonly<Record<string, boolean | string | readonly string[]>>;

const RESERVED_TAGS = ['+sip.instance', 'expires', 'q', 'reg-id', 'pub-gruu', 'temp-gruu'];
/** TS 24.229 7.9.2, 7.9.3: their values are URNs, whose colons a tag value cannot hold. */
const URN_TAGS = ['+g.3gpp.icsi-ref', '+g.3gpp.iari-ref'];

export function formatFeatureTags(tags: FeatureTags): string {
  const refuse = (name: string, problem: string): never => {
    throw new ImsError('invalid-option', `featureTags: ${JSON.stringify(name)} ${problem}`);
  };
  const format = ([name, value]: [string, FeatureTags[string]]): string => {
    if (!/^\+?[a-z][\w.!'%-]*$/i.test(name)) refuse(name, 'is not a feature tag name');
    if (RESERVED_TAGS.includes(name.toLowerCase())) refuse(name, 'is set by the client itself');
    if (typeof value === 'boolean') return value ? `;${name}` : '';
    const values = [value].flat();
    if (values.some((text) => typeof text !== 'string' || hasControlCharacter(text))) {
      refuse(name, 'must be true, or text without control characters');
    }
    const list = values.join(',');
    return `;${name}=${quote(URN_TAGS.includes(name.toLowerCase()) ? list.replaceAll(':', '%3A') : list)}`;
  };
  return Object.entries(tags).map(format).join('');
}

/** Without those that table A.1.1 of TS 34.229-1 leaves out of an emergency registration. */
export function forEmergency(formatted: string): string {
  return splitOutsideQuotes(formatted, ';')
    .filter((tag) => !/^\+g\.3gpp\.(smsip|cs2ps-srvcc(-alerting)?)(=|$)/i.test(tag))
    .map((tag) => `;${tag}`)
    .join('');
}

/** TS 23.003 13.8 and RFC 7254: the last digit is 0, whatever check digit or software version was given. */
export function imeiInstanceId(imei: string): string {
  const digits = String(imei).replace(/[ -]/g, '');
  if (!/^\d{14,16}$/.test(digits)) throw new ImsError('invalid-option', 'imei must have 14 to 16 digits');
  return `urn:gsma:imei:${digits.slice(0, 8)}-${digits.slice(8, 14)}-0`;
}

/** RFC 5626 4.1 wants the same one after a restart, so it is made from names (RFC 9562 5.8). */
export function uuidInstanceId(hostname: string, impi: string): string {
  const hex = createHash('sha256').update(`ims-ue\n${hostname}\n${impi}`).digest('hex');
  const groups = [
    hex.slice(0, 8),
    hex.slice(8, 12),
    `8${hex.slice(13, 16)}`,
    `a${hex.slice(17, 20)}`,
    hex.slice(20, 32),
  ];
  return `urn:uuid:${groups.join('-')}`;
}

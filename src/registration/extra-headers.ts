import { ImsError } from '../base/errors.js';
import { canonicalName, type Header } from '../sip/headers.js';
import { hasControlCharacter, isToken } from '../sip/syntax.js';

const OWN_HEADERS =
  /^(via|from|to|call-id|cseq|contact|expires|max-forwards|content-(type|length)|(proxy-)?authorization|security-.*|user-agent|p-access-network-info)$/;

/** An application's own headers, checked. */
export function extraHeaders(headers: Readonly<Record<string, string>> = {}): Header[] {
  const refuse = (problem: string): never => {
    throw new ImsError('invalid-option', `headers${problem}`);
  };
  if (typeof headers !== 'object' || headers === null || Array.isArray(headers)) refuse(' must be an object');
  return Object.entries(headers).map(([name, value]) => {
    if (!isToken(name)) refuse(`: ${JSON.stringify(name)} is not a header name`);
    if (OWN_HEADERS.test(canonicalName(name))) refuse(`: ${name} is set by the client itself`);
    if (typeof value !== 'string' || hasControlCharacter(value))
      refuse(`.${name} must be text without control characters`);
    return [name, value];
  });
}

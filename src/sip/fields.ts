import type { SipHeaders } from './headers.js';
import {
  indexOutsideQuotes,
  isToken,
  malformed,
  type Parameters,
  parseParameterized,
  parseParameters,
  parseSeconds,
  splitOutsideQuotes,
  unquote,
} from './syntax.js';
import { type HostPort, parseHostPort } from './uri.js';

export interface Via extends HostPort {
  transport: string;
  parameters: Parameters;
}

export interface CSeq {
  sequence: number;
  method: string;
}

export interface Address {
  displayName?: string;
  uri: string;
  parameters: Parameters;
}

export function parseVia(text: string): Via {
  const [sent = '', ...parameters] = splitOutsideQuotes(text, ';');
  const [, transport, sentBy = ''] = /^SIP\s*\/\s*2\.0\s*\/\s*(\S+)\s+(\S.*)$/i.exec(sent) ?? [];
  const location = parseHostPort(sentBy);
  if (!transport || !isToken(transport) || !location) throw malformed('the top Via has no protocol and address');
  return { transport: transport.toUpperCase(), ...location, parameters: parseParameters(parameters) };
}

export function parseCSeq(text: string): CSeq {
  const [, digits, method] = /^(\d+)\s+(\S+)$/.exec(text) ?? [];
  if (!method || Number(digits) >= 2 ** 32) throw malformed('CSeq is not a number and a method');
  return { sequence: Number(digits), method };
}

/** A From, To, Contact or Route value. Never throws: what a peer writes there may be odd and still usable. */
export function parseAddress(text: string): Address {
  const open = indexOutsideQuotes(text, '<');
  if (open < 0) {
    // RFC 3261 20.10: without brackets, the parameters belong to the header.
    const [uri = '', ...parameters] = splitOutsideQuotes(text, ';');
    return { uri, parameters: parseParameters(parameters) };
  }
  const found = text.indexOf('>', open);
  const close = found < 0 ? text.length : found;
  return {
    displayName: unquote(text.slice(0, open).trim()) || undefined,
    uri: text.slice(open + 1, close).trim(),
    parameters: parseParameters(splitOutsideQuotes(text.slice(close + 1), ';')),
  };
}

export function addressesIn(headers: SipHeaders, name: string): Address[] {
  return headers.list(name).map(parseAddress);
}

export function urisIn(headers: SipHeaders, name: string): string[] {
  return addressesIn(headers, name).map(({ uri }) => uri);
}

export function tagOf(headers: SipHeaders, name: 'From' | 'To'): string | undefined {
  return parseAddress(headers.get(name) ?? '').parameters.get('tag');
}

/** The parameters of a Digest challenge or credentials. Undefined for another scheme. */
export function parseDigest(text: string): Parameters | undefined {
  if (!/^Digest\s/i.test(text)) return undefined;
  return parseParameters(splitOutsideQuotes(text.slice('Digest'.length), ','));
}

/** Seconds, without the comment and parameters that may follow (RFC 3261 20.33). */
export function retryAfterOf(headers: SipHeaders): number | undefined {
  return parseSeconds(/^\d+/.exec(headers.get('Retry-After') ?? '')?.[0]);
}

export function contentTypeOf(headers: SipHeaders): string {
  return parseParameterized(headers.get('Content-Type') ?? '').value;
}

import type { SipHeaders } from './headers.js';
import { type Parameters, parseParameterized, parseParameters, splitParameters } from './parameters.js';
import { malformed, parseDigits, parseSeconds, partEnds, TOKEN, unquote } from './syntax.js';
import { HOST_PORT, type HostPort, hostPortOf } from './uri.js';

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

const VIA = new RegExp(String.raw`^SIP\s*/\s*2\.0\s*/\s*(${TOKEN})\s+${HOST_PORT}[ \t]*(?:;|$)`, 'i');

/** The first of a header line's. */
export function parseVia(line: string): Via {
  const text = line.includes(',') ? line.slice(0, partEnds(line, ',')[0]) : line;
  const found = VIA.exec(text);
  const location = found && hostPortOf(found[2], found[3], found[4]);
  if (!found?.[1] || !location) throw malformed('the top Via has no protocol and address');
  const parameters = parseParameters(text, ';', found[0].length);
  return { transport: found[1].toUpperCase(), host: location.host, port: location.port, parameters };
}

export function parseCSeq(text: string): CSeq {
  const found = /^(\d+)\s+(\S+)$/.exec(text);
  const sequence = parseDigits(found?.[1] ?? '');
  if (!found?.[2] || sequence >= 2 ** 32) throw malformed('CSeq is not a number and a method');
  return { sequence, method: found[2] };
}

/** A From, To, Contact or Route value. Never throws: what a peer writes there may be odd and still usable. */
export function parseAddress(text: string): Address {
  const [open = 0] = partEnds(text, '<');
  if (open === text.length) {
    // RFC 3261 20.10: without brackets, the parameters belong to the header.
    const { value, parameters } = splitParameters(text);
    return { uri: value, parameters };
  }
  const found = text.indexOf('>', open);
  const close = found < 0 ? text.length : found;
  return {
    displayName: unquote(text.slice(0, open).trim()) || undefined,
    uri: text.slice(open + 1, close).trim(),
    parameters: parseParameters(text, ';', close + 1),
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
  return parseParameters(text, ',', 'Digest'.length);
}

/** Seconds, without the comment and parameters that may follow (RFC 3261 20.33). */
export function retryAfterOf(headers: SipHeaders): number | undefined {
  return parseSeconds(/^\d+/.exec(headers.get('Retry-After') ?? '')?.[0]);
}

export function contentTypeOf(headers: SipHeaders): string {
  return parseParameterized(headers.get('Content-Type') ?? '').value;
}

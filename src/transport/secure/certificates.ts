import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import type { SecureTransport, TlsOptions } from '../network.js';

export function contextOptionsOf({ ca, cert, key, passphrase }: TlsOptions): SecureContextOptions {
  const bytes = (pem?: string | Uint8Array): Buffer | undefined => (pem === undefined ? undefined : Buffer.from(pem));
  return { ca: bytes(ca), cert: bytes(cert), key: bytes(key), passphrase, minVersion: 'TLSv1.2' };
}

/** Certificates and SNI spell a name without the root's dot (RFC 6066 3). */
export function withoutRootDot(name: string): string {
  return name.replace(/\.$/, '');
}

/** An address must be listed as one. A name follows SIP's rules over TLS, and HTTP's over WebSocket (RFC 7118 9.1). */
export function isCertificateFor(certificate: X509Certificate, name: string, transport: SecureTransport): boolean {
  if (isIP(name)) return certificate.checkIP(name) !== undefined;
  const host = withoutRootDot(name).toLowerCase();
  // OpenSSL would take a leading dot to mean any name below it.
  if (host.startsWith('.')) return false;
  return transport === 'tls' ? isForSipDomain(certificate, host) : certificate.checkHost(host) !== undefined;
}

/** RFC 5922 7.1 and 7.2: no wildcards, and the common name only if there are no alternative names. */
function isForSipDomain(certificate: X509Certificate, domain: string): boolean {
  // Node quotes and escapes an entry that holds a comma, so splitting there is safe.
  const entries = certificate.subjectAltName?.toLowerCase().split(', ');
  // A URI with a user part names a person. Its port and parameters do not count.
  if (entries?.some((entry) => /^uri:sip:([^@:;?]+)[^@]*$/.exec(entry)?.[1] === domain)) return true;
  return certificate.checkHost(domain, { wildcards: false, subject: entries ? 'never' : 'default' }) !== undefined;
}

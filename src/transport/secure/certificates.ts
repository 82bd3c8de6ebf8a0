import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import type { TlsOptions } from '../network.js';

export function contextOptionsOf({ ca, cert, key, passphrase }: TlsOptions): SecureContextOptions {
  const bytes = (pem?: string | Uint8Array): Buffer | undefined => (pem === undefined ? undefined : Buffer.from(pem));
  return { ca: bytes(ca), cert: bytes(cert), key: bytes(key), passphrase, minVersion: 'TLSv1.2' };
}

/** By address, by DNS name, or by a SIP URI of the domain (RFC 5922 7.1). */
export function isCertificateFor(certificate: X509Certificate, name: string): boolean {
  if (isIP(name)) return certificate.checkIP(name) !== undefined;
  // Node quotes and escapes an entry that holds a comma, so splitting there is safe.
  const entries = certificate.subjectAltName?.toLowerCase().split(', ') ?? [];
  return entries.includes(`uri:sip:${name.toLowerCase()}`) || certificate.checkHost(name) !== undefined;
}

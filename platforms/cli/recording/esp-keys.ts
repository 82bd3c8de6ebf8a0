// The keys of each SA, as rows of Wireshark's table `esp_sa`.
import { isIPv6Address } from '../../../src/base/endpoint.js';
import type { EspKeys } from '../../../src/ipsec/algorithms.js';
import type { BackendOpener, SecurityAssociation } from '../../../src/ipsec/backend.js';

export const ESP_KEYS_HEADING = '# ESP keys from ims-ue, for the esp_sa file of a Wireshark profile\n';

const CIPHERS = { 'aes-cbc': 'AES-CBC [RFC3602]', 'des-ede3-cbc': 'TripleDES-CBC [RFC2451]', null: 'NULL' };
const HASHES = { sha1: 'HMAC-SHA-1-96 [RFC2404]', md5: 'HMAC-MD5-96 [RFC2403]', sha256: 'HMAC-SHA-256-128 [RFC4868]' };

function hex(...parts: Buffer[]): string {
  const digits = Buffer.concat(parts).toString('hex');
  return digits && `0x${digits}`;
}

function algorithmColumns(keys: EspKeys): string[] {
  if (keys.mode === 'hmac') return [CIPHERS[keys.cipher], hex(keys.cipherKey), HASHES[keys.hash], hex(keys.authKey)];
  const name = keys.mode === 'gcm' ? 'AES-GCM with 16 octet ICV [RFC4106]' : 'AES-GMAC, which Wireshark lacks';
  return [name, hex(keys.key, keys.salt), 'NULL', ''];
}

function rowOf({ direction, spi, local, remote, keys }: SecurityAssociation, isBehindNat: boolean): string {
  const ends = direction === 'out' ? [local, remote] : [remote, local];
  const columns = [
    isIPv6Address(local.address) ? 'IPv6' : 'IPv4',
    // The outer addresses depend on the side of the NAT where the capture is made.
    ...ends.map(({ address }) => (isBehindNat ? '*' : address)),
    `0x${spi.toString(16).padStart(8, '0')}`,
    ...algorithmColumns(keys),
  ];
  // Wireshark would refuse the whole table for one unknown algorithm.
  return `${keys.mode === 'gmac' ? '# ' : ''}${columns.map((column) => `"${column}"`).join()}\n`;
}

/** Keys are in no event of the client, so they are taken where they enter the back end. */
export function disclosingKeys(open: BackendOpener, write: (rows: string) => void): BackendOpener {
  return async (request) => {
    const backend = await open(request);
    return {
      name: backend.name,
      openPort: (...details) => backend.openPort(...details),
      close: () => backend.close(),
      install(sas, ...details) {
        write(sas.map((sa) => rowOf(sa, request.tunnel !== undefined)).join(''));
        return backend.install(sas, ...details);
      },
    };
  };
}

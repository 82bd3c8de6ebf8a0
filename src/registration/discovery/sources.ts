import type { SimProfile } from '../../sim/adapter.js';
import { type PcscfAddress, parsePcscf } from './address.js';

/**
 * TS 24.229 9.2.1 leaves the order to the UE. What the access network says goes before what the card was made with.
 * With none of them, the home domain is looked up as for any SIP account.
 */
export function pcscfsKnownTo(profile: SimProfile, dhcp: readonly PcscfAddress[], domain: string): PcscfAddress[] {
  const parse = (texts: readonly string[] = []): PcscfAddress[] => texts.flatMap((text) => parsePcscf(text) ?? []);
  const known = [...parse(profile.network?.pcscf), ...dhcp, ...parse(profile.isim?.pcscf)];
  return known.length > 0 ? known : [{ host: domain }];
}

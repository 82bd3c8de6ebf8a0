import type { MechanismName } from '../../../src/access/mechanisms.js';
import { formatEndpoint } from '../../../src/base/endpoint.js';
import { ImsError, toImsError } from '../../../src/base/errors.js';
import { checkAccount } from '../../../src/client/security-settings.js';
import { networkSettingsOf } from '../../../src/client/settings.js';
import type { ImsClientOptions, SimProfile } from '../../../src/index.js';
import { findPaths, type Path } from '../../../src/registration/discovery/paths.js';
import { pcscfsKnownTo } from '../../../src/registration/discovery/sources.js';
import { identityOf } from '../../../src/sim/identity.js';
import { unlessInterrupted } from '../open-client.js';
import { failure, ok, type Result, skipped } from '../results.js';

function describe({ pcscf, route: { localAddress, interfaceName, mtu } }: Path): Result {
  return ok('route', `To ${formatEndpoint(pcscf)} from ${localAddress} on ${interfaceName}, MTU ${mtu}`);
}

function homeDomain({ account, mncLength }: ImsClientOptions, profile: SimProfile): string | undefined {
  const hasSim = profile.imsi !== undefined || profile.isim !== undefined;
  const ofSim = (): string => identityOf({ ...profile, mncLength: mncLength ?? profile.mncLength }).domain;
  return checkAccount(account)?.domain ?? (hasSim ? ofSim() : undefined);
}

/** Finds the P-CSCFs as a registration would, and sends them nothing. */
export async function examineRoute(
  options: ImsClientOptions,
  mechanisms: readonly MechanismName[],
  profile: SimProfile,
  signal: AbortSignal,
): Promise<{ results: Result[]; isFound: boolean }> {
  const settings = networkSettingsOf(options);
  const domain = homeDomain(options, profile);
  const discovered = domain === undefined ? settings.dhcp : pcscfsKnownTo(profile, settings.dhcp, domain);
  const addresses = settings.pcscfs.length > 0 ? settings.pcscfs : discovered;
  if (addresses.length === 0) return { results: [skipped('route', 'Give --pcscf to check one')], isFound: false };

  const dns = settings.network.dns(settings.resolvers);
  const results: Result[] = [];
  let error = new ImsError('no-pcscf', 'No mechanism is allowed');
  for (const mechanism of mechanisms) {
    try {
      const search = findPaths(addresses, mechanism, settings, dns, (notice) => {
        if (notice.error) results.push({ ...failure('route', notice.error), status: 'warning' });
      });
      const paths = await unlessInterrupted(search, signal).finally(() => dns.cancel());
      return { results: [...paths.map(describe), ...results], isFound: true };
    } catch (cause) {
      error = toImsError(cause, 'dns-failure', 'Looking for a P-CSCF');
      if (error.code !== 'no-pcscf') break;
    }
  }
  return { results: [failure('route', error)], isFound: false };
}

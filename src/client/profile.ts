import { MECHANISM_NAMES } from '../access/mechanisms.js';
import { checkKeys, refuse, someOf } from './checks.js';
import type { ImsClientOptions } from './options.js';
import { networkSettingsOf } from './settings.js';
import { readSettingsFile } from './settings-file.js';

const FORMAT_VERSION = 1;
const OPTION_KEYS = [
  ...([
    'mechanisms',
    'algorithms',
    'transport',
    'ipsec',
    'tls',
    'keepAlive',
    'outbound',
    'pcscf',
    'resolvers',
  ] as const),
  ...(['expires', 'timers', 'nonceReuse', 'requestUri', 'userAgent', 'headers', 'featureTags'] as const),
];

/** What one operator's network needs, as options for `ImsClient`. It holds nothing of the user. */
export type OperatorProfile = Pick<ImsClientOptions, (typeof OPTION_KEYS)[number]>;

/** Reads and checks a JSON or YAML file. @throws ImsError `invalid-option`, with the file's name. */
export function loadProfile(path: string): Promise<OperatorProfile> {
  return readSettingsFile(path, checkProfile);
}

function checkProfile(data: unknown): OperatorProfile {
  const { version = FORMAT_VERSION } = (data ?? {}) as { version?: unknown };
  if (version !== FORMAT_VERSION) refuse(`version must be ${FORMAT_VERSION}. A later one needs a newer ims-ue`);
  checkKeys('a profile', data, ['version', 'name', ...OPTION_KEYS]);
  const { version: _version, name: _name, ...profile } = data as OperatorProfile & { version: 1; name: string };
  // A file that is passed around must not turn verification off, or hold a key.
  if (profile.tls !== undefined) checkKeys('tls in a profile', profile.tls, ['ca', 'serverName', 'port']);
  someOf('mechanisms', profile.mechanisms, MECHANISM_NAMES);
  networkSettingsOf(profile);
  return profile;
}

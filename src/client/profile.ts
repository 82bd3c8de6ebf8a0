import { MECHANISM_NAMES } from '../access/mechanisms.js';
import { errnoOf, ImsError } from '../base/errors.js';
import { MEBIBYTE, readAtMost } from '../base/limited-file.js';
import { decodeText } from '../base/text.js';
import { checkKeys, refuse, someOf } from './checks.js';
import type { ImsClientOptions } from './options.js';
import { networkSettingsOf } from './settings.js';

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
export async function loadProfile(path: string): Promise<OperatorProfile> {
  try {
    const bytes = await readAtMost(path, MEBIBYTE).catch((error: unknown) =>
      refuse(`cannot read it (${errnoOf(error)})`),
    );
    return checkProfile(await parse(decodeText(bytes ?? refuse('it is larger than 1 MiB'))));
  } catch (error) {
    throw error instanceof ImsError ? new ImsError(error.code, `${path}: ${error.message}`) : error;
  }
}

/** JSON is YAML too, and this parser also refuses a key that is given twice. */
async function parse(text: string): Promise<unknown> {
  const { LineCounter, parseDocument } = await import('yaml');
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { logLevel: 'silent', prettyErrors: false, lineCounter });
  const [error] = document.errors;
  // Without the quotation that the parser adds, in case the file is one with keys.
  if (error)
    refuse(
      `it is not JSON or YAML: ${error.code.toLowerCase().replaceAll('_', ' ')} in line ${lineCounter.linePos(error.pos[0]).line}`,
    );
  try {
    return document.toJS();
  } catch {
    return refuse('it is not JSON or YAML: an alias does not resolve');
  }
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

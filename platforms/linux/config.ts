// The daemon's configuration file. It holds no secret: each is in a file that it names.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { errnoOf } from '../../src/base/errors.js';
import { decodeText, isWhole } from '../../src/base/text.js';
import { checkKeys, checkObject, plainText, refuse } from '../../src/client/checks.js';
import { CLIENT_KEYS } from '../../src/client/settings.js';
import { type ImsClientOptions, loadProfile, type OpenSimOptions } from '../../src/index.js';
import type { CallsOptions } from '../../src/services/call/index.js';
import type { SmsOptions } from '../../src/services/sms/index.js';
import { deviceNamed } from '../../src/sim/open-sim.js';
import { checkSocketPath, DEFAULT_SOCKET } from './control/path.js';

export interface Config {
  socket: string;
  sim?: Omit<OpenSimOptions, 'pin'> & { source: string; pin?: string };
  client: ImsClientOptions;
  /** Undefined if the service is turned off. */
  sms?: SmsOptions;
  calls?: CallsOptions;
}

type Section = Record<string, unknown>;

const FORMAT_VERSION = 1;
const KEYS = ['version', 'socket', 'profile', 'sms', 'calls', ...CLIENT_KEYS];
/** For each section, the keys that stand as they are, and those that are given as `NAMEFile`. */
const SECTIONS = {
  sim: { plain: ['source', 'imsi', 'atMethod', 'baudRate'], inFiles: ['pin'] },
  account: { plain: ['impu', 'impi', 'domain'], inFiles: ['password'] },
  tls: { plain: ['serverName', 'port', 'verify'], inFiles: ['ca', 'cert', 'key', 'passphrase'] },
};
const SERVICE_KEYS = {
  sms: ['smsc', 'smscUri', 'capacity'],
  calls: [
    ...['codecs', 'srtp', 'edgeSecurity', 'sampleRate', 'dtx', 'octetAlign'],
    ...['preconditions', 'sessionExpires', 'maxCalls', 'emergencyNumbers', 'emergency'],
  ],
};
/** Where the profile has one of these too, the two are merged key by key. */
const MERGED = ['ipsec', 'tls', 'timers', 'headers', 'featureTags'] as const;

/** What the client and the services check themselves is left to them. */
export async function configOf(data: unknown, configPath: string): Promise<Config> {
  checkOutline(data);
  const pathOf = (name: string, value: unknown): string | undefined =>
    value === undefined ? undefined : resolve(dirname(configPath), nonEmptyText(name, value));
  const { version: _, socket, profile, sim, account, tls, sms, calls, stateDirectory, ...options } = data;
  const own: Section = {
    ...options,
    account: readSection('account', account, pathOf),
    tls: readSection('tls', tls, pathOf),
    stateDirectory: pathOf('stateDirectory', stateDirectory),
  };
  const profilePath = pathOf('profile', profile);
  const client = overProfile(own, profilePath ? await loadProfile(profilePath) : {});
  const card = readSection('sim', typeof sim === 'string' ? { source: sim } : sim, pathOf);
  return {
    socket: checkSocketPath(pathOf('socket', socket) ?? DEFAULT_SOCKET),
    sim: card && { ...card, source: simSource(card.source, configPath), stateDirectory: client.stateDirectory },
    client,
    sms: serviceOptions('sms', sms),
    calls: serviceOptions('calls', calls),
  };
}

function checkOutline(data: unknown): asserts data is Section {
  if (typeof data !== 'object' || data === null || !('version' in data)) {
    refuse(`it must be YAML or a JSON object, with "version: ${FORMAT_VERSION}"`);
  }
  if (String(data.version) !== String(FORMAT_VERSION))
    refuse(`version must be ${FORMAT_VERSION}. A later one needs a newer ims-ue`);
  checkKeys('the configuration', data, KEYS);
  refuseBlanks(data, '');
}

/** A key whose lines have all been commented out is null. */
function refuseBlanks(section: object, prefix: string, outer: readonly object[] = []): void {
  if (outer.includes(section)) refuse(`${prefix.slice(0, -1)} is an alias that contains itself`);
  for (const [key, value] of Object.entries(section)) {
    if (value === null) refuse(`${prefix}${key} has no value. Give it one, or remove it`);
    if (typeof value === 'object') refuseBlanks(value, `${prefix}${key}.`, [...outer, section]);
  }
}

function nonEmptyText(name: string, value: unknown): string {
  return plainText(name, value as string | undefined) || refuse(`${name} is missing or empty`);
}

function simSource(value: unknown, configPath: string): string {
  const source = nonEmptyText('sim.source', value);
  // An error about such a "path" would show the key.
  if (/[\da-f]{32}.*[\da-f]{32}/i.test(source)) refuse('sim must name a credentials file, and not hold its keys');
  return deviceNamed(source) ? source : resolve(dirname(configPath), source);
}

function readSection(
  name: keyof typeof SECTIONS,
  value: unknown,
  pathOf: (name: string, value: unknown) => string | undefined,
): Section | undefined {
  if (value === undefined) return undefined;
  const { plain, inFiles } = SECTIONS[name];
  checkObject(name, value);
  const inline = inFiles.find((key) => key in value);
  if (inline) refuse(`${name}.${inline} belongs in a file of its own. Name that as ${name}.${inline}File`);
  if (name === 'sim' && 'k' in value) refuse('sim must name a credentials file, and not hold its keys');
  checkKeys(name, value, [...plain, ...inFiles.map((key) => `${key}File`)]);
  const entries = Object.entries(value).map(([key, item]) => {
    const label = `${name}.${key}`;
    return plain.includes(key) ? [key, item] : [key.replace(/File$/, ''), contentsOf(label, pathOf(label, item) ?? '')];
  });
  return Object.fromEntries(entries);
}

/** The error leaves the path out, in case the secret itself was put there. */
function contentsOf(label: string, path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    refuse(`cannot read the file that ${label} names (${errnoOf(error)})`);
  }
  const text = decodeText(bytes);
  if (!isWhole(text)) refuse(`the file that ${label} names is not in UTF-8`);
  return text.replace(/\n+$/, '') || refuse(`the file that ${label} names is empty`);
}

function overProfile(own: Section, profile: ImsClientOptions): ImsClientOptions {
  const options: Section = { ...profile, ...own };
  for (const key of MERGED) {
    if (own[key] !== undefined) checkObject(key, own[key]);
    options[key] = { ...profile[key], ...(own[key] as object | undefined) };
  }
  return options;
}

function serviceOptions(name: keyof typeof SERVICE_KEYS, value: unknown = true): object | undefined {
  if (typeof value === 'boolean') return value ? {} : undefined;
  if (typeof value !== 'object') refuse(`${name} must be true, false or its options`);
  checkKeys(name, value, SERVICE_KEYS[name]);
  return value as object;
}

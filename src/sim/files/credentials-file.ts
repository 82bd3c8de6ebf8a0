import { isDeepStrictEqual } from 'node:util';
import type { Credentials } from '../credentials.js';
import { parseJson, parseYaml } from './documents.js';
import { type Entry, fileError } from './entry.js';
import { parseIni } from './ini.js';
import { SubscriberEntry } from './subscriber.js';
import { readText } from './text.js';

const MOST_LISTED = 20;
const FORMATS_HINT = 'Give JSON, YAML, an srsUE configuration, or CSV from pySim or with IMSI, Ki and OPc columns.';

/** Reads one subscriber: the one with this IMSI, or else the only one. */
export async function readCredentialsFile(path: string, imsi?: string): Promise<Credentials> {
  return agreed(choose(await subscribersIn(path), path, imsi), path);
}

/** Reads every subscriber, each once. One that is damaged is an error, so that none is left out unnoticed. */
export async function readAllCredentials(path: string): Promise<Credentials[]> {
  const byImsi = new Map<string | undefined, SubscriberEntry[]>();
  for (const entry of await subscribersIn(path)) {
    const repeats = byImsi.get(entry.imsi) ?? [];
    repeats.push(entry);
    byImsi.set(entry.imsi, repeats);
  }
  return (byImsi.size > 0 ? [...byImsi.values()] : [[]]).map((entries) => agreed(entries, path));
}

async function subscribersIn(path: string): Promise<SubscriberEntry[]> {
  return (await entriesIn(await readText(path), path)).map((entry) => new SubscriberEntry(entry, path));
}

/** What the entries for one IMSI all say. */
function agreed([chosen, ...repeats]: SubscriberEntry[], path: string): Credentials {
  if (!chosen) throw fileError(path, undefined, 'no subscriber was found in it', FORMATS_HINT);
  const credentials = chosen.credentials();
  // pySim adds a row each time it programs a card.
  const rival = repeats.find((entry) => !isDeepStrictEqual(entry.credentials(), credentials));
  if (!rival) return credentials;
  const problem = `IMSI ${chosen.imsi} is in line ${chosen.line} too, with other values`;
  throw fileError(path, rival.line, problem, 'Remove the one that is out of date.');
}

/** Goes by the content, since such files are named anything. */
async function entriesIn(text: string, path: string): Promise<Entry[]> {
  const hasSetting = (names: string, sign: string): boolean =>
    new RegExp(`^[ \\t-]*["']?(${names})["']?[ \\t]*${sign}`, 'im').test(text);
  if (/^\s*(\/\/.*\n\s*|\/\*[^*]*\*\/\s*)*(\{|\[\s*[{\]])/.test(text)) return parseJson(text, path);
  if (/^[ \t]*\[ *usim *\]/im.test(text) || hasSetting('k|ki|key', '=')) return parseIni(text, path);
  const isNamedJson = /\.json$/i.test(path);
  if (hasSetting('k|ki|key', ':') || /\.ya?ml$/i.test(path))
    return parseYaml(text, path, isNamedJson ? 'JSON' : 'YAML');
  const { parseTable } = await import('./table.js');
  return parseTable(text, path) ?? (isNamedJson ? parseJson(text, path) : []);
}

/** The entries for one IMSI, or one with a damaged IMSI if that may be the one meant. */
function choose(entries: SubscriberEntry[], path: string, imsi: string | undefined): SubscriberEntry[] {
  const matching = entries.filter((entry) => imsi !== undefined && entry.imsi === imsi);
  if (matching.length > 0) return matching;
  const damaged = entries.find((entry) => entry.imsi === undefined);
  if (damaged) return [damaged];
  const imsis = [...new Set(entries.map((entry) => entry.imsi))];
  if (imsis.length <= 1) return entries;

  const more = imsis.length > MOST_LISTED ? ` and ${imsis.length - MOST_LISTED} more` : '';
  const listing = `it has ${imsis.length} subscribers: ${imsis.slice(0, MOST_LISTED).join(', ')}${more}`;
  const problem = imsi === undefined ? listing : `IMSI ${imsi} is not in it; ${listing}`;
  throw fileError(path, undefined, problem, 'Choose one with --imsi, or the imsi option of openSim.');
}

import { type Random, randomInteger } from '../base/random.js';
import { type Parameters, parseParameterized, splitParameters } from '../sip/parameters.js';
import { isNamed, parseDigits } from '../sip/syntax.js';
import type { Suite } from './algorithms.js';

/** One side's ports, and the SPI of the SA that comes in at each (TS 33.203 annex H). */
export interface SaParameters {
  spiC: number;
  spiS: number;
  portC: number;
  portS: number;
}

const MODES = ['trans', 'UDP-enc-tun'] as const;
export type IpsecMode = (typeof MODES)[number];

/** An ipsec-3gpp entry of Security-Client or Security-Server. */
export interface IpsecEntry {
  alg: string;
  ealg: string;
  mode: IpsecMode;
  preference: number;
  /** Undefined if ports or SPIs are missing or unusable. */
  parameters?: SaParameters;
}

/** Ten digits, as the grammar says, and below 2^31 for peers that hold an SPI in a signed integer. */
export function randomSpi(random: Random, taken: readonly number[]): number {
  for (;;) {
    const spi = randomInteger(random, 1e9, 2 ** 31 - 1);
    if (!taken.includes(spi)) return spi;
  }
}

export function formatEntry(
  { alg, ealg }: Suite,
  mode: IpsecMode,
  parameters?: SaParameters,
  preference?: number,
): string {
  const q = preference === undefined ? '' : `;q=${preference}`;
  const entry = `ipsec-3gpp${q};alg=${alg};ealg=${ealg};prot=esp;mod=${mode}`;
  if (!parameters) return entry;
  const { spiC, spiS, portC, portS } = parameters;
  return `${entry};spi-c=${spiC};spi-s=${spiS};port-c=${portC};port-s=${portS}`;
}

/** 0 if it is missing or too large. */
function numberIn(parameters: Parameters, name: string, most: number): number {
  const value = parseDigits(parameters.get(name) ?? '');
  return value <= most ? value : 0;
}

function saParametersOf(parameters: Parameters): SaParameters | undefined {
  // RFC 4303 2.1 reserves SPIs below 256, but P-CSCFs do use them, so only 0 is refused.
  const spiC = numberIn(parameters, 'spi-c', 2 ** 32 - 1);
  const spiS = numberIn(parameters, 'spi-s', 2 ** 32 - 1);
  const portC = numberIn(parameters, 'port-c', 65535);
  const portS = numberIn(parameters, 'port-s', 65535);
  return spiC && spiS && portC && portS && spiC !== spiS ? { spiC, spiS, portC, portS } : undefined;
}

/** The entries of a list that name this mechanism for signalling, and not for media (TS 24.229 7.2A.7). */
export function signallingEntries(list: readonly string[], mechanism: string): Parameters[] {
  const entries: Parameters[] = [];
  for (const text of list) {
    const { value, parameters } = splitParameters(text);
    if (isNamed(mechanism, value) && !parameters.has('mediasec')) entries.push(parameters);
  }
  return entries;
}

export function mediaMechanismsIn(list: readonly string[]): string[] {
  return list
    .filter((entry) => /mediasec/i.test(entry))
    .map(parseParameterized)
    .filter(({ parameters }) => parameters.has('mediasec'))
    .map(({ value }) => value);
}

/** The ESP entries of a list, most preferred first (RFC 3329 2.3.1). */
export function parseEntries(list: readonly string[]): IpsecEntry[] {
  const entries: IpsecEntry[] = [];
  for (const parameters of signallingEntries(list, 'ipsec-3gpp')) {
    const named = parameters.get('mod') || 'trans';
    const mode = MODES.find((known) => isNamed(known, named));
    const alg = parameters.get('alg')?.toLowerCase();
    if (!mode || !alg || !isNamed('esp', parameters.get('prot') || 'esp')) continue;
    const ealg = parameters.get('ealg')?.toLowerCase() || 'null';
    const preference = Number(parameters.get('q')) || 0;
    entries.push({ alg, ealg, mode, preference, parameters: saParametersOf(parameters) });
  }
  return entries.length > 1 ? entries.sort((a, b) => b.preference - a.preference) : entries;
}

export function findSuite(suites: readonly Suite[], entry: { alg: string; ealg: string }): Suite | undefined {
  return suites.find(({ alg, ealg }) => alg === entry.alg && ealg === entry.ealg);
}

/** Whether two lists say the same, whatever their spacing, letter case and order of parameters. */
export function sameList(a: readonly string[], b: readonly string[]): boolean {
  const normalize = (text: string): string => {
    const { value, parameters } = parseParameterized(text.toLowerCase());
    return JSON.stringify([value, [...parameters].sort()]);
  };
  return a.map(normalize).join() === b.map(normalize).join();
}

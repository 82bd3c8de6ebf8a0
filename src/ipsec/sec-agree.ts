import { type Random, randomInteger } from '../base/random.js';
import { type Parameters, parseParameterized } from '../sip/syntax.js';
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

function saParametersOf(parameters: Parameters): SaParameters | undefined {
  const number = (name: string, min: number, max: number): number => {
    const text = parameters.get(name) ?? '';
    return /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : 0;
  };
  // RFC 4303 2.1 reserves SPIs below 256, but P-CSCFs do use them, so only 0 is refused.
  const [spiC, spiS] = [number('spi-c', 1, 2 ** 32 - 1), number('spi-s', 1, 2 ** 32 - 1)];
  const [portC, portS] = [number('port-c', 1, 65535), number('port-s', 1, 65535)];
  return spiC && spiS && portC && portS && spiC !== spiS ? { spiC, spiS, portC, portS } : undefined;
}

/** The entries of a list that name this mechanism for signalling, and not for media (TS 24.229 7.2A.7). */
export function signallingEntries(list: readonly string[], mechanism: string): Parameters[] {
  return list
    .map(parseParameterized)
    .filter(({ value, parameters }) => value === mechanism && !parameters.has('mediasec'))
    .map(({ parameters }) => parameters);
}

export function mediaMechanismsIn(list: readonly string[]): string[] {
  return list.map(parseParameterized).flatMap(({ value, parameters }) => (parameters.has('mediasec') ? value : []));
}

/** The ESP entries of a list, most preferred first (RFC 3329 2.3.1). */
export function parseEntries(list: readonly string[]): IpsecEntry[] {
  const entries = signallingEntries(list, 'ipsec-3gpp').flatMap((parameters): IpsecEntry[] => {
    const get = (name: string, fallback: string): string => (parameters.get(name) || fallback).toLowerCase();
    const mode = MODES.find((known) => known.toLowerCase() === get('mod', 'trans'));
    if (!mode || !parameters.get('alg') || get('prot', 'esp') !== 'esp') return [];
    const preference = Number(get('q', '0')) || 0;
    return [
      { alg: get('alg', ''), ealg: get('ealg', 'null'), mode, preference, parameters: saParametersOf(parameters) },
    ];
  });
  return entries.sort((a, b) => b.preference - a.preference);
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

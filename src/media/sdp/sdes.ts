// a=crypto (RFC 4568).
import type { MediaDescription } from 'sdp-transform';
import type { Random } from '../../base/random.js';
import { KEY_SIZE, type MasterKey, SUITES, type Suite } from '../rtp/srtp.js';

export interface Crypto {
  tag: number;
  key: MasterKey;
}

type CryptoLine = NonNullable<MediaDescription['crypto']>[number];

/** One key, with perhaps a lifetime and an identifier. */
const INLINE_KEY = /^inline:([\w+/]{40})(?:\|(?:2\^)?\d+)?(?:\|\d+:(\d{1,3}))?$/;
/** Any other session parameter weakens the protection or is not implemented, and rules its line out (6.3.7). */
const HARMLESS_PARAMETER = /^(-.*|WSH=\d+|KDR=0|FEC_ORDER=.*|)$/;

/** A key for each suite, since no two lines may share one (6.1). */
export function newKeys(random: Random): MasterKey[] {
  return (Object.keys(SUITES) as Suite[]).map((suite) => ({ suite, bytes: random.bytes(KEY_SIZE) }));
}

/** sdp-transform keeps only the first word after the key, so the rest are joined to it. */
export function joinSessionParameters(sdp: string): string {
  return sdp.replace(/^(a=crypto:\S+ \S+ \S+ )(.*)$/gm, (_, start, rest) => start + rest.replaceAll(' ', ','));
}

/** The lines that we can use, in their order. */
export function readCrypto(lines: readonly CryptoLine[] = []): Crypto[] {
  return lines.flatMap(({ id, suite, config, sessionConfig = '' }) => {
    const [, key, mkiLength = 0] = INLINE_KEY.exec(String(config)) ?? [];
    const isPlain = String(sessionConfig)
      .split(',')
      .every((parameter) => HARMLESS_PARAMETER.test(parameter));
    if (!key || !isPlain || !Object.hasOwn(SUITES, suite) || !Number.isInteger(id)) return [];
    return { tag: id, key: { suite: suite as Suite, bytes: Buffer.from(key, 'base64'), mkiLength: Number(mkiLength) } };
  });
}

export function cryptoLine({ tag, key }: Crypto): CryptoLine {
  return { id: tag, suite: key.suite, config: `inline:${key.bytes.toString('base64')}` };
}

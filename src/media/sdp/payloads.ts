// Payload formats as SDP has them: which we understand, which we offer, and the bandwidth that they need.
import type { MediaDescription } from 'sdp-transform';
import { payloadSize, speechModes } from '../codecs/amr-payload.js';
import {
  CODEC_NAMES,
  FRAME_TIME,
  isAmr,
  isSpeech,
  type PayloadFormat,
  rateOf,
  type SpeechFormat,
  samplesPerFrame,
} from '../codecs/formats.js';
import type { CodecName } from '../types.js';

const STATIC_TYPES: Partial<Record<string, number>> = { PCMU: 0, PCMA: 8 };
const FIRST_DYNAMIC_TYPE = 96;
/** TS 26.114 table 6.1. */
const AMR_OFFER = 'mode-change-capability=2;max-red=220';
const DTMF_EVENTS = '0-15';

function parameters(fmtp = ''): Map<string, string> {
  const pairs = fmtp
    .toLowerCase()
    .split(';')
    .map((pair) => pair.split('=').map((text) => text.trim()));
  return new Map(pairs.map(([name = '', value = '1']) => [name, value]));
}

/** Undefined if it asks for what is not implemented (RFC 4867 8.1). */
function speechFormat(format: SpeechFormat): SpeechFormat | undefined {
  if (!isAmr(format.codec)) return format;
  const given = parameters(format.fmtp);
  if (given.get('crc') === '1' || given.get('robust-sorting') === '1' || given.has('interleaving')) return undefined;
  const listed = given
    .get('mode-set')
    ?.split(',')
    .map((mode) => Number.parseInt(mode, 10));
  const modes = speechModes(format.codec).filter((mode) => listed?.includes(mode) ?? true);
  if (modes.length === 0) return undefined;
  return {
    ...format,
    modes,
    isOctetAligned: given.get('octet-align') === '1',
    modeChangePeriod: given.get('mode-change-period') === '2' ? 2 : 1,
    changesToNeighbours: given.get('mode-change-neighbor') === '1',
  };
}

function readFormat(media: MediaDescription, payloadType: number): PayloadFormat | undefined {
  const map = media.rtp.find(({ payload }) => payload === payloadType);
  const name = map ? String(map.codec).toUpperCase() : CODEC_NAMES.find((codec) => STATIC_TYPES[codec] === payloadType);
  const config = media.fmtp.find(({ payload }) => payload === payloadType)?.config;
  const mapping = { payloadType, channels: map?.encoding, fmtp: config === undefined ? undefined : String(config) };
  if ((mapping.channels ?? 1) !== 1) return undefined;
  if (name === 'TELEPHONE-EVENT') return { ...mapping, codec: 'telephone-event', rate: map?.rate ?? 8000 };
  const codec = CODEC_NAMES.find((known) => known === name);
  if (!codec || (map?.rate ?? rateOf(codec)) !== rateOf(codec)) return undefined;
  return speechFormat({ ...mapping, codec, rate: rateOf(codec) });
}

/** Those that we can use, in the peer's order. */
export function readFormats(media: MediaDescription, codecs: readonly CodecName[]): PayloadFormat[] {
  const types = new Set(
    String(media.payloads)
      .split(' ')
      .filter((type) => /^\d+$/.test(type))
      .map(Number),
  );
  return [...types]
    .flatMap((type) => (type < 128 && readFormat(media, type)) || [])
    .filter((format) => !isSpeech(format) || codecs.includes(format.codec));
}

/** The offer's first codec: bandwidth-efficient if it comes both ways, then with the most modes (TS 26.114 table 6.3). */
export function preferredSpeech(formats: readonly PayloadFormat[]): SpeechFormat | undefined {
  const speech = formats.filter(isSpeech);
  const rank = ({ isOctetAligned, modes = [] }: SpeechFormat): number => (isOctetAligned ? 0 : 100) + modes.length;
  return speech.filter(({ codec }) => codec === speech[0]?.codec).sort((a, b) => rank(b) - rank(a))[0];
}

/** The peer's format as our own SDP states it. Networks expect their speech parameters echoed. */
export function asOurs(format: PayloadFormat): PayloadFormat {
  return isSpeech(format) ? format : { ...format, fmtp: DTMF_EVENTS };
}

/** The same on the wire, whatever their numbers. */
export function areAlike(a: PayloadFormat, b: PayloadFormat): boolean {
  const isAligned = (format: PayloadFormat): boolean => isSpeech(format) && format.isOctetAligned === true;
  return a.codec === b.codec && a.rate === b.rate && isAligned(a) === isAligned(b);
}

/** Adds our codecs to `kept`, and telephone-event at each rate. No number in `used` changes its meaning (RFC 3264 8.3.2). */
export function offeredFormats(
  { codecs, octetAlign }: { codecs: readonly CodecName[]; octetAlign: boolean },
  kept: readonly PayloadFormat[],
  used: ReadonlyMap<number, PayloadFormat>,
): PayloadFormat[] {
  const formats = [...kept];
  const add = (format: PayloadFormat): void => {
    const isAlike = (other: PayloadFormat): boolean => areAlike(format, other);
    if (formats.some(isAlike)) return;
    const isFree = (type: number): boolean => {
      const earlier = used.get(type);
      const meansThis = !earlier || isAlike(earlier);
      return meansThis && !formats.some(({ payloadType }) => payloadType === type);
    };
    const dynamic = Array.from({ length: 128 - FIRST_DYNAMIC_TYPE }, (_, index) => FIRST_DYNAMIC_TYPE + index);
    const payloadType = STATIC_TYPES[format.codec] ?? dynamic.find(isFree);
    if (payloadType !== undefined) formats.push({ ...format, payloadType });
  };
  for (const codec of codecs) {
    const amr = isAmr(codec) && { channels: 1, fmtp: AMR_OFFER, modes: speechModes(codec) };
    add({ payloadType: 0, codec, rate: rateOf(codec), ...amr });
    // TS 26.114 table 6.2
    if (amr && octetAlign)
      add({
        payloadType: 0,
        codec,
        rate: rateOf(codec),
        ...amr,
        fmtp: `${AMR_OFFER};octet-align=1`,
        isOctetAligned: true,
      });
  }
  for (const { rate } of [...formats]) add({ payloadType: 0, codec: 'telephone-event', rate, fmtp: DTMF_EVENTS });
  return [...formats.filter(isSpeech), ...formats.filter((format) => !isSpeech(format))];
}

/** In kbit/s, with `overhead` bytes in each packet (TS 26.114 6.2.5.2). Without `mode`, for the highest. */
export function bandwidthOf(
  format: SpeechFormat,
  overhead: number,
  frames = 1,
  mode = format.modes?.at(-1) ?? 0,
): number {
  const { codec, isOctetAligned, rate } = format;
  const payload = isAmr(codec)
    ? payloadSize({ codec, isOctetAligned }, Array(frames).fill(mode))
    : frames * samplesPerFrame(rate);
  return Math.ceil((8 * (payload + overhead)) / (frames * FRAME_TIME));
}

/** Of IP, UDP and RTP. */
export function headerBytes(isIPv6: boolean): number {
  return isIPv6 ? 60 : 40;
}

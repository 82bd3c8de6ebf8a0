// What may be offered after a 488 (TS 24.229 6.1.2).
import { parse } from 'sdp-transform';
import { isSpeech, type PayloadFormat, type SpeechFormat } from '../codecs/formats.js';
import type { CodecName } from '../types.js';
import { withoutLongLines } from './line-limit.js';
import { areAlike, bandwidthOf, readFormats } from './payloads.js';

interface Allowance {
  formats: PayloadFormat[];
  /** b=AS, in kbit/s. */
  bandwidth: number;
}

/** It describes no session, so its address and port mean nothing. */
function readAllowance(sdp: string, codecs: readonly CodecName[]): Allowance {
  const session = parse(withoutLongLines(sdp));
  const audio = session.media.filter(({ type }) => type === 'audio');
  const limits = [session, ...audio].flatMap(({ bandwidth = [] }) => bandwidth).filter(({ type }) => type === 'AS');
  return {
    formats: audio.flatMap((media) => readFormats(media, codecs)),
    bandwidth: limits.reduce((least, { limit }) => Math.min(least, Number(limit) || least), Number.POSITIVE_INFINITY),
  };
}

/** With the modes that it allows, or not at all. */
function restrict(format: SpeechFormat, { formats, bandwidth }: Allowance, overhead: number): SpeechFormat[] {
  const alike = formats.filter(isSpeech).find((other) => areAlike(format, other));
  const fits = (mode?: number): boolean => bandwidthOf(format, overhead, 1, mode) <= bandwidth;
  if (!alike) return [];
  if (!format.modes) return fits() ? [format] : [];
  const modes = format.modes.filter((mode) => alike.modes?.includes(mode) && fits(mode));
  return modes.length > 0 ? [{ ...format, modes }] : [];
}

/** Those of `ours` that the SDP of every refusal allows, in the order of the last. Empty if no speech is left. */
export function allowedFormats(
  ours: readonly PayloadFormat[],
  refusals: readonly string[],
  overhead: number,
): PayloadFormat[] {
  const all = ours.filter(isSpeech);
  const codecs = all.map(({ codec }) => codec);
  const allowances = refusals.map((sdp) => readAllowance(sdp, codecs));
  const place = (format: PayloadFormat): number =>
    allowances.at(-1)?.formats.findIndex((other) => areAlike(format, other)) ?? 0;
  const speech = all.flatMap((format) =>
    allowances
      .reduce((left, allowance) => left.flatMap((each) => restrict(each, allowance, overhead)), [format])
      .map((left) =>
        left.modes?.length === format.modes?.length ? left : { ...left, fmtp: `mode-set=${left.modes};${left.fmtp}` },
      ),
  );
  const events = ours.filter(
    (format) =>
      !isSpeech(format) &&
      speech.some(({ rate }) => rate === format.rate) &&
      allowances.every(({ formats }) => formats.some((other) => areAlike(format, other))),
  );
  return [...speech.sort((a, b) => place(a) - place(b)), ...events];
}

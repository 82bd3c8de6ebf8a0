import { ImsError } from '../base/errors.js';
import { missingAmrSupport } from './codecs/amr-coder.js';
import { CODEC_NAMES, isAmr } from './codecs/formats.js';
import type { CodecName, MediaOptions } from './types.js';

export type MediaSettings = Required<MediaOptions>;

function oneOf<Value>(name: string, value: Value, allowed: readonly Value[]): Value {
  if (allowed.includes(value)) return value;
  throw new ImsError('invalid-option', `${name} must be one of ${allowed.join(', ')}, not ${String(value)}`);
}

function usableCodecs(wanted: MediaOptions['codecs'], format: MediaSettings['format']): readonly CodecName[] {
  const obstacle = (codec: CodecName) => (format === 'pcm' && isAmr(codec) ? missingAmrSupport(codec) : undefined);
  if (wanted === undefined) return CODEC_NAMES.filter((codec) => !obstacle(codec));
  if (!Array.isArray(wanted) || wanted.length === 0) {
    throw new ImsError('invalid-option', 'codecs must list at least one codec');
  }
  for (const codec of wanted) {
    const error = obstacle(oneOf('each of codecs', codec, CODEC_NAMES));
    if (error) throw error;
  }
  return [...new Set(wanted)];
}

/** Checks the options and fills in the defaults, so it also serves to refuse them before there is a call. */
export function mediaSettings(options: MediaOptions): MediaSettings {
  const format = oneOf('format', options.format ?? 'pcm', ['pcm', 'encoded'] as const);
  const edgeSecurity = oneOf('edgeSecurity', options.edgeSecurity ?? false, [true, false]);
  const srtp = oneOf('srtp', options.srtp ?? (edgeSecurity ? 'required' : 'off'), [
    'off',
    'required',
    'optional',
  ] as const);
  if (edgeSecurity && srtp === 'off') throw new ImsError('invalid-option', 'edgeSecurity needs srtp, which is off');
  return {
    format,
    edgeSecurity,
    srtp,
    codecs: usableCodecs(options.codecs, format),
    sampleRate: oneOf('sampleRate', options.sampleRate ?? 16000, [8000, 16000, 48000] as const),
    octetAlign: oneOf('octetAlign', options.octetAlign ?? false, [true, false]),
    dtx: oneOf('dtx', options.dtx ?? false, [true, false]),
  };
}

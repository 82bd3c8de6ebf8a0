import { checkKeys, oneOf, positiveInteger, refuse } from '../../client/checks.js';
import type { EmergencyOptions } from '../../client/client.js';
import { type MediaSettings, mediaSettings } from '../../media/settings.js';
import type { MediaOptions } from '../../media/types.js';
import type { Call } from './call.js';
import { SHORTEST_SESSION } from './machine/session-timer.js';
import type { MediaStack } from './own-media.js';

export interface CallsOptions extends MediaOptions {
  /** Default true. */
  preconditions?: boolean;
  /** With preconditions: resolves when the bearer for this call's media is there. Default: at once. */
  reserve?(call: Call): Promise<void> | void;
  /** Seconds. Default 1800. */
  sessionExpires?: number;
  /** With this many, a caller hears that we are busy. Default 2. */
  maxCalls?: number;
  /** Makes a stack of the application's own for each call. The other media options then do nothing. */
  media?(call: Call, localAddress: string): MediaStack | Promise<MediaStack>;
  /** Dialled as `urn:service:sos`. Default 112 and 911. */
  emergencyNumbers?: readonly string[];
  /** The bearer for an emergency registration. Default: the client's own. */
  emergency?: EmergencyOptions;
}

export type CallSettings = Pick<CallsOptions, 'reserve' | 'media' | 'emergency'> &
  Required<Pick<CallsOptions, 'preconditions' | 'sessionExpires' | 'maxCalls' | 'emergencyNumbers'>> & {
    audio: MediaSettings;
  };

export function callSettings(options: CallsOptions): CallSettings {
  checkKeys('Calls', options, [
    ...['codecs', 'srtp', 'edgeSecurity', 'format', 'sampleRate', 'dtx', 'octetAlign'],
    ...['preconditions', 'reserve', 'sessionExpires', 'maxCalls', 'media', 'emergencyNumbers', 'emergency'],
  ]);
  // TS 22.101 10.1.1
  const { reserve, media, emergency, emergencyNumbers = ['112', '911'] } = options;
  const sessionExpires = positiveInteger('sessionExpires', options.sessionExpires) ?? 1800;
  if (sessionExpires < SHORTEST_SESSION) refuse(`sessionExpires must be at least ${SHORTEST_SESSION}`);
  for (const [name, hook] of Object.entries({ reserve, media })) {
    if (hook !== undefined && typeof hook !== 'function') refuse(`${name} must be a function`);
  }
  if (
    !Array.isArray(emergencyNumbers) ||
    !emergencyNumbers.every((each) => typeof each === 'string' && /^\d+$/.test(each))
  ) {
    refuse("emergencyNumbers must be a list such as ['112']");
  }
  // Found now, and not at the moment that it is needed.
  if (emergency !== undefined)
    checkKeys('emergency', emergency, ['pcscf', 'interface', 'localAddress', 'accessNetwork']);
  return {
    ...{ reserve, media, emergency, emergencyNumbers, sessionExpires },
    preconditions: oneOf('preconditions', options.preconditions, [true, false]) ?? true,
    maxCalls: positiveInteger('maxCalls', options.maxCalls) ?? 2,
    audio: mediaSettings(options),
  };
}

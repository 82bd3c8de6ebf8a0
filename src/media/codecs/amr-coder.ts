import { optionalAddon } from '../../base/addon.js';
import { ImsError } from '../../base/errors.js';
import { isDamaged, noDataFrame } from './amr-payload.js';
import type { Decoder, Encoder } from './coder.js';
import { type AmrName, rateOf, samplesPerFrame } from './formats.js';

/** What native/src/amr.cc exports. Opening throws if the library is absent. */
interface AmrAddon {
  openAmrEncoder(wide: boolean, dtx: boolean): (samples: Int16Array, mode: number, frame: Uint8Array) => number;
  openAmrDecoder(wide: boolean): (frame: Uint8Array, samples: Int16Array) => void;
}

const PACKAGES = { AMR: 'libopencore-amrnb0', 'AMR-WB': 'libopencore-amrwb0 and libvo-amrwbenc0' };
const ROOM_FOR_A_FRAME = 64;
/** Comfort noise is updated every 8 frames, so a second with no frame at all is a dead stream. */
const MOST_CONCEALED_FRAMES = 50;
const usable = new Set<AmrName>();

function native(): AmrAddon {
  const found = optionalAddon();
  if (!found || !('openAmrEncoder' in found)) throw new Error('the native addon is not built');
  return found as unknown as AmrAddon;
}

export function amrEncoder(codec: AmrName, dtx: boolean): Encoder {
  const encode = native().openAmrEncoder(codec === 'AMR-WB', dtx);
  return {
    encode(samples, mode): Buffer {
      const frame = Buffer.allocUnsafe(ROOM_FOR_A_FRAME);
      return frame.subarray(0, encode(samples, mode, frame));
    },
  };
}

/** What it returns is overwritten by the next call. */
export function amrDecoder(codec: AmrName): Decoder {
  const decode = native().openAmrDecoder(codec === 'AMR-WB');
  const samples = new Int16Array(samplesPerFrame(rateOf(codec)));
  let concealed = 0;
  // On NO_DATA the library conceals in speech, and goes on with comfort noise after a SID.
  const conceal = (count: number): Int16Array => {
    if (++concealed > MOST_CONCEALED_FRAMES) samples.fill(0);
    else decode(noDataFrame(), samples);
    return samples.subarray(0, count);
  };
  return {
    conceal,
    decode(frame): Int16Array {
      // The libraries ignore the quality bit.
      if (isDamaged(frame)) return conceal(samples.length);
      concealed = 0;
      decode(frame, samples);
      return samples;
    },
  };
}

/** Why this system cannot code it, if it cannot. */
export function missingAmrSupport(codec: AmrName): ImsError | undefined {
  if (usable.has(codec)) return undefined;
  try {
    amrEncoder(codec, false);
    amrDecoder(codec);
    usable.add(codec);
    return undefined;
  } catch (cause) {
    const build = optionalAddon() ? '' : ', and on Linux build the addon with `npm rebuild ims-ue`';
    return new ImsError('codec-unavailable', `${codec} cannot be coded here: ${(cause as Error).message}`, {
      hint: `Install ${PACKAGES[codec]}${build}. Or supply frames with format: 'encoded'.`,
      cause,
    });
  }
}

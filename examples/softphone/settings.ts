// What both processes must agree on.

/** Of a call's audio. It is AMR-WB's own, so wideband speech is not resampled on the way. */
export const SAMPLE_RATE = 16000;

/** These have a registration of their own. */
export const EMERGENCY_NUMBERS = ['112', '911'];

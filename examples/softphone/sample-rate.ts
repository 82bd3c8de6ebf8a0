/** Of a call's audio, in both processes. It is AMR-WB's own, so wideband speech is not resampled on the way. */
export const SAMPLE_RATE = 16000;

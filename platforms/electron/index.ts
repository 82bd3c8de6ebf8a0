import { fileURLToPath } from 'node:url';

export type { CallAudio, CallInfo, ImsBridge, RegistrationStatus } from './bridge.js';
export { connectWindow, type WindowOptions } from './host.js';

/** For `webPreferences.preload`. The script gives the page `window.ims`, an `ImsBridge`. */
export const preloadPath: string = fileURLToPath(new URL('electron-preload.cjs', import.meta.url));

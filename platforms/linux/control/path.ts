import { refuse } from '../../../src/client/checks.js';

export const DEFAULT_SOCKET = '/run/ims-ue/control.sock';
/** sun_path, less its final zero. Node would cut a longer one short without a word. */
const LONGEST_PATH = 107;

export function checkSocketPath(path: string): string {
  if (Buffer.byteLength(path) > LONGEST_PATH) refuse(`the socket's path ${path} is over ${LONGEST_PATH} bytes long`);
  return path;
}

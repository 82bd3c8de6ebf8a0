// The asking side of the control socket.
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { errnoOf, ImsError } from '../../../src/base/errors.js';
import { checkSocketPath } from './path.js';

const PATIENCE = 10_000;

function failureOf(cause: unknown, path: string): ImsError {
  const errno = errnoOf(cause);
  if (errno === 'EACCES') return new ImsError('daemon-access-denied', `This user may not open ${path}`, { cause });
  return new ImsError('daemon-unreachable', `No daemon answers on ${path}${errno ? ` (${errno})` : ''}`, { cause });
}

/** For a method that takes no params and does not fail. */
export async function askDaemon<Result>(path: string, method: string): Promise<Result> {
  const socket = connect({ path: checkSocketPath(path) });
  socket.setTimeout(PATIENCE, () => socket.destroy());
  socket.end(`${JSON.stringify({ jsonrpc: '2.0', id: 1, method })}\n`);
  try {
    const { result } = JSON.parse(await text(socket));
    if (result === undefined) throw new Error('The answer has no result');
    return result;
  } catch (cause) {
    throw failureOf(cause, path);
  }
}

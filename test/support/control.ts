// A program on the daemon's control socket.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT } from './fixtures.js';

export const requestLine = (method, params = undefined, id = 1) =>
  `${JSON.stringify({ jsonrpc: '2.0', id, method, params })}\n`;

/** The blocks of code in a page of docs/, so that what is tested is what a user reads. */
export function codeBlocks(page, language) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  return [...text.matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter(([, kind]) => kind === language)
    .map(([, , code]) => code);
}

/** `ask` rejects with the JSON-RPC error. `events(name)` lists the params of those that have come. */
export async function openControl(path) {
  const socket = connect(path);
  await once(socket, 'connect');
  const closed = new Promise((resolve) => socket.on('close', resolve));
  const messages = [];
  const waiting = new Map();
  const lines = createInterface({ input: socket }).on('error', () => {});
  lines.on('line', (line) => {
    const message = JSON.parse(line);
    messages.push(message);
    waiting.get(message.id)?.(message);
  });
  async function ask(method, params = undefined) {
    const id = waiting.size + 1;
    const answered = new Promise((resolve) => waiting.set(id, resolve));
    socket.write(requestLine(method, params, id));
    const { result, error } = await Promise.race([answered, closed.then(() => ({ error: { message: 'Closed' } }))]);
    if (error) throw Object.assign(new Error(error.message), error);
    return result;
  }
  const events = (name) => messages.filter(({ method }) => method === name).map(({ params }) => params);
  return { socket, closed, ask, events };
}

import { Worker } from 'node:worker_threads';

/** Each message, in either direction, follows its length in two bytes. The byte 4 asks for the ATR. */
const SCRIPT = `
  const { parentPort, workerData: { port, atr } } = require('node:worker_threads');
  const socket = require('node:net').connect({ host: '127.0.0.1', port, noDelay: true });
  const send = (bytes) => socket.write(Buffer.from([bytes.length >> 8, bytes.length & 0xff, ...bytes]));
  let unread = Buffer.alloc(0);
  parentPort.on('message', send);
  socket.on('connect', () => parentPort.postMessage('connected'));
  socket.on('close', () => parentPort.close());
  socket.on('data', (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 2 && unread.length >= 2 + unread.readUInt16BE()) {
      const message = unread.subarray(2, 2 + unread.readUInt16BE());
      unread = unread.subarray(2 + message.length);
      if (message.length === 1 && message[0] === 4) send(atr);
      else parentPort.postMessage(message);
    }
  });
`;

/**
 * Holds the connection to vpcd, and posts `connected` and then each message. It answers pcscd's polls by itself:
 * a PC/SC client in this process blocks in calls that wait for a poll to end, and would otherwise do so for ever.
 */
export function startVpcdThread(port: number, atr: Buffer): Worker {
  return new Worker(SCRIPT, { eval: true, execArgv: [], workerData: { port, atr } });
}

import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { ImsError } from '../../base/errors.js';
import { checkKeys, positiveInteger, refuse } from '../../client/checks.js';
import { ignore, Queue } from '../../sim/waiting.js';
import type { VirtualCard } from './virtual-card.js';
import { startVpcdThread } from './vpcd-thread.js';

const FIRST_SLOT_PORT = 35_963;

/** A slot of vpcd, the virtual reader that Debian's vsmartcard-vpcd adds to pcscd on this machine. */
export class VirtualReader {
  readonly #port: number;
  #thread?: Worker;

  /** `port` is 35963 for the first slot, which is the default, and 35964 for the second. */
  constructor(options: { port?: number } = {}) {
    checkKeys('VirtualReader', options, ['port']);
    this.#port = positiveInteger('port', options.port) ?? FIRST_SLOT_PORT;
    if (this.#port > 65535) refuse('port must be at most 65535');
  }

  /** pcscd sees the card at its next poll, within a second. The card keeps the process alive until `remove()`. */
  async insert(card: VirtualCard): Promise<void> {
    if (this.#thread) throw new ImsError('invalid-state', 'There is a card in the reader', { hint: 'Remove it.' });
    card.reset();
    const thread = startVpcdThread(this.#port, card.atr);
    this.#thread = thread;
    const ended = (): void => {
      if (this.#thread === thread) this.#thread = undefined;
    };
    const queue = new Queue();
    thread.on('error', ended).on('exit', ended);
    thread.on('message', (message: Uint8Array | 'connected') => {
      if (message !== 'connected') queue.run(() => serve(card, message, thread)).catch(ignore);
    });
    try {
      await Promise.race([once(thread, 'message'), once(thread, 'exit')]);
    } catch (cause) {
      const hint = 'Install vsmartcard-vpcd, and start pcscd.';
      throw new ImsError('reader-absent', `vpcd is not listening on port ${this.#port}`, { hint, cause });
    }
  }

  async remove(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.terminate();
  }
}

/** A message of one byte switches the power or resets the card. */
async function serve(card: VirtualCard, message: Uint8Array, thread: Worker): Promise<void> {
  if (message.length === 1) card.reset();
  else thread.postMessage(await card.transmit(message));
}

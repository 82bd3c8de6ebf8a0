// The main process's side of a window, after Electron's documentation of WebContents, its ipc and WebFrameMain.
import { EventEmitter } from 'node:events';

export class StandInContents extends EventEmitter {
  #handlers = new Map();
  #isDestroyed = false;
  #frame;
  #ipc = Object.assign(new EventEmitter(), {
    handle: (channel, handler) => {
      if (this.#handlers.has(channel)) throw new Error(`${channel} has a handler already`);
      this.#handlers.set(channel, handler);
    },
    removeHandler: (channel) => this.#handlers.delete(channel),
  });

  /** `send` takes what is sent to the top frame. */
  constructor(send) {
    super();
    this.#frame = { url: 'about:blank', send };
  }

  get mainFrame() {
    return this.#alive(this.#frame);
  }

  get ipc() {
    return this.#alive(this.#ipc);
  }

  isDestroyed() {
    return this.#isDestroyed;
  }

  // The rest is for the renderer's side.

  async invoke(channel, args, senderFrame = this.#frame) {
    const handler = this.#handlers.get(channel);
    if (!handler) throw new Error(`${channel} has no handler`);
    return handler({ senderFrame }, ...args);
  }

  post(channel, args, senderFrame = this.#frame) {
    this.#ipc.emit(channel, { senderFrame }, ...args);
  }

  navigate(url) {
    this.#frame.url = url;
    this.emit('did-navigate');
  }

  destroy() {
    this.#isDestroyed = true;
    this.emit('destroyed');
  }

  #alive(part) {
    if (this.#isDestroyed) throw new TypeError('The window has been destroyed');
    return part;
  }
}

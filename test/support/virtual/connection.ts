import { keyOf } from './wire.js';

const FIRST_TIMEOUT = 1000;
const TRIES = 8;

/** Repeats `send` like TCP does, until stopped or out of tries. Returns how to stop. */
export function retransmit(time, send, giveUp) {
  let timer;
  const attempt = (tries) => {
    timer = time.after(FIRST_TIMEOUT * 2 ** tries, () => (tries < TRIES ? attempt(tries + 1) : giveUp()));
    send();
  };
  attempt(0);
  return () => timer.cancel();
}

/** One end of a TCP connection: in order and without loss, for as long as packets get through. */
export class VirtualConnection {
  peer;
  isOpen = true;
  #events;
  #sent = 0;
  #received = 0;
  #early = new Map();
  #unacknowledged = new Set();

  constructor(port, remote) {
    this.port = port;
    this.remote = remote;
    port.host.connections.add(this);
  }

  get key() {
    return `${keyOf(this.port.local)} ${keyOf(this.remote)}`;
  }

  listen(events) {
    this.#events = events;
    this.#deliver();
  }

  write(original) {
    const { wire } = this.port.host;
    const bytes = this.isOpen && wire.tap(original, this.port, this.remote, this.port.secure ?? 'tcp');
    if (!bytes) return;
    const index = this.#sent++;
    const arrive = () => {
      if (!this.peer.isOpen) return this.peer.#sendReset();
      stop();
      this.#unacknowledged.delete(stop);
      if (index >= this.peer.#received) this.peer.#early.set(index, bytes);
      this.peer.#deliver();
    };
    const stop = retransmit(
      wire.time,
      () => wire.carry(this.port, this.remote, arrive),
      () => this.abort(),
    );
    this.#unacknowledged.add(stop);
  }

  close() {
    if (this.#end()) this.#sendReset();
  }

  /** A reset or a timeout. */
  abort() {
    if (this.#end()) this.#events?.closed();
  }

  #deliver() {
    while (this.isOpen && this.#events && this.#early.has(this.#received)) {
      const bytes = this.#early.get(this.#received);
      this.#early.delete(this.#received++);
      this.#events.data(bytes);
    }
  }

  #sendReset() {
    this.port.host.wire.carry(this.port, this.remote, () => this.peer.abort());
  }

  #end() {
    for (const stop of this.#unacknowledged) stop();
    this.port.host.connections.delete(this);
    const wasOpen = this.isOpen;
    this.isOpen = false;
    return wasOpen;
  }
}

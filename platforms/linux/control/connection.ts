// One program on the control socket: JSON-RPC 2.0, a message to a line.
import type { Socket } from 'node:net';
import {
  createJSONRPCErrorResponse,
  createJSONRPCNotification,
  JSONRPCErrorCode,
  type JSONRPCRequest,
  type JSONRPCResponse,
  type JSONRPCServer,
} from 'json-rpc-2.0';

export type Methods = JSONRPCServer<Connection>;
/** `head` is what came with the request's line. */
type TakeOver = (socket: Socket, head: Buffer) => void;

/** After its answer the connection carries audio, so nothing that follows its line is read as a request. */
export const AUDIO_METHOD = 'call.audio';
const SPACE = 0x20;
const LONGEST_LINE = 2 ** 20;
const MOST_PENDING = 64;
/** A subscriber that lets this many bytes pile up is cut off. */
const MOST_UNREAD = 2 ** 23;
/** How long a closing connection may take to read what is left. */
const PARTING_TIME = 1000;

/** Bytes go in base64. A Buffer's own toJSON has run by now, so the holder is asked for the original. */
function withBase64(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  return original instanceof Uint8Array ? Buffer.from(original).toString('base64') : value;
}

function parse(line: Buffer): JSONRPCRequest | JSONRPCResponse {
  let message: unknown;
  try {
    message = JSON.parse(new TextDecoder('utf8', { fatal: true }).decode(line));
  } catch {
    return createJSONRPCErrorResponse(null, JSONRPCErrorCode.ParseError, 'A line must be JSON in UTF-8');
  }
  const { jsonrpc, method, id = null } = (message ?? {}) as Partial<JSONRPCRequest>;
  if (jsonrpc === '2.0' && typeof method === 'string') return message as JSONRPCRequest;
  const problem = 'A line must be one object, with "jsonrpc": "2.0" and a method';
  return createJSONRPCErrorResponse(id, JSONRPCErrorCode.InvalidRequest, problem);
}

export class Connection {
  private readonly pending = new Set<Promise<void>>();
  private takeOver?: TakeOver;
  /** What has been read and is not yet a whole line. */
  private rest: Buffer = Buffer.alloc(0);
  private carriesAudio = false;

  constructor(
    private readonly socket: Socket,
    private readonly methods: Methods,
  ) {
    // A program may go at any moment, and `close` follows.
    socket.on('error', () => {});
    this.serve().catch(() => socket.destroy());
  }

  notify(method: string, params: object): void {
    if (this.socket.writableLength > MOST_UNREAD) this.socket.destroy();
    else this.send(createJSONRPCNotification(method, params));
  }

  onClose(listener: () => void): void {
    if (this.socket.closed) listener();
    else this.socket.once('close', listener);
  }

  /** For the audio method: `takeOver` gets the socket once the answer has been written. */
  handOver(takeOver: TakeOver): void {
    this.takeOver = takeOver;
  }

  close(): void {
    void Promise.all(this.pending).then(() => this.socket.destroySoon());
    setTimeout(() => this.socket.destroy(), PARTING_TIME).unref();
  }

  private send(message: object): void {
    if (this.socket.writable && !this.carriesAudio) this.socket.write(`${JSON.stringify(message, withBase64)}\n`);
  }

  private async serve(): Promise<void> {
    for await (const line of this.lines()) {
      if (line.every((byte) => byte <= SPACE)) continue;
      const message = parse(line);
      if (!('method' in message)) this.send(message);
      else {
        this.answer(message);
        if (message.method === AUDIO_METHOD) break;
      }
      await this.room();
    }
    await Promise.all(this.pending);
    if (!this.takeOver || this.socket.destroyed) return this.socket.destroySoon();
    this.carriesAudio = true;
    this.takeOver(this.socket, this.rest);
  }

  /** Not in turn, since `call.hangUp` must be able to overtake a request that waits for the network. */
  private answer(request: JSONRPCRequest): void {
    const answering = Promise.resolve(this.methods.receive(request, this)).then((response) => {
      this.pending.delete(answering);
      if (response) this.send(response);
    });
    this.pending.add(answering);
  }

  /** No more is read from a program that asks faster than it is answered, or than it reads. */
  private async room(): Promise<void> {
    if (this.pending.size >= MOST_PENDING) await Promise.race(this.pending);
    if (!this.socket.writableNeedDrain) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        this.socket.off('drain', done).off('close', done);
        resolve();
      };
      this.socket.on('drain', done).on('close', done);
    });
  }

  /** Cut as bytes, since audio may follow. */
  private async *lines(): AsyncGenerator<Buffer> {
    for await (const chunk of this.socket.iterator({ destroyOnReturn: false })) {
      this.rest = Buffer.concat([this.rest, chunk]);
      for (let end = this.rest.indexOf('\n'); end >= 0; end = this.rest.indexOf('\n')) yield this.take(end + 1);
      if (this.rest.length <= LONGEST_LINE) continue;
      const problem = `A line may have ${LONGEST_LINE} bytes at most`;
      return this.send(createJSONRPCErrorResponse(null, JSONRPCErrorCode.InvalidRequest, problem));
    }
    yield this.take(this.rest.length);
  }

  private take(length: number): Buffer {
    const line = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    return line;
  }
}

import type { SipMessage } from './message.js';
import { assembleMessage, findBody, type Head, MAX_MESSAGE_SIZE, parseHead, skipEmptyLines } from './parser.js';
import { malformed } from './syntax.js';

const EMPTY: Buffer = Buffer.alloc(0);

/** Cuts a byte stream into messages (RFC 3261 18.3), in time linear in its length however it is chunked. */
export class StreamFramer {
  private storage = EMPTY;
  private start = 0;
  private end = 0;
  /** How far past `start` the empty line has been looked for. */
  private searched = 0;
  private head?: Head;
  private emptyLineBytes = 0;

  push(chunk: Buffer): void {
    if (this.end + chunk.length > this.storage.length) {
      const held = this.storage.subarray(this.start, this.end);
      this.storage = Buffer.allocUnsafe(2 * held.length + chunk.length);
      this.end = held.copy(this.storage);
      this.start = 0;
    }
    this.end += chunk.copy(this.storage, this.end);
  }

  /** The next whole message, if there is one. After an error the stream cannot be trusted again. */
  next(): SipMessage | undefined {
    this.head ??= this.readHead();
    const length = this.head?.contentLength ?? 0;
    if (!this.head || this.end - this.start < length) return undefined;
    const message = assembleMessage(this.head, Buffer.from(this.storage.subarray(this.start, this.start + length)));
    this.head = undefined;
    this.start += length;
    return message;
  }

  /** The bytes of the empty lines that have come between messages since the last call: keep-alives (RFC 5626 3.5.1). */
  takeEmptyLines(): number {
    const count = this.emptyLineBytes;
    this.emptyLineBytes = 0;
    return count;
  }

  private readHead(): Head | undefined {
    const bytes = this.storage.subarray(0, this.end);
    const start = skipEmptyLines(bytes, this.start);
    this.emptyLineBytes += start - this.start;
    this.start = start;
    if (this.start === this.end) {
      // An idle connection holds no memory.
      this.storage = EMPTY;
      this.start = this.end = 0;
      return undefined;
    }
    const bodyStart = findBody(bytes, this.start + this.searched);
    if ((bodyStart < 0 ? this.end : bodyStart) - this.start > MAX_MESSAGE_SIZE) {
      throw malformed(`the headers are larger than ${MAX_MESSAGE_SIZE} bytes`);
    }
    if (bodyStart < 0) {
      // The last two bytes may be the start of the empty line.
      this.searched = Math.max(0, this.end - this.start - 2);
      return undefined;
    }
    const head = parseHead(bytes.toString('utf8', this.start, bodyStart));
    if (head.contentLength === undefined) throw malformed('it came on a stream without Content-Length');
    this.start = bodyStart;
    this.searched = 0;
    return head;
  }
}

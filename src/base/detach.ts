// Copies of what is kept for long, so that they hold nothing else alive.

/** A piece that was cut from a string holds on to the whole, such as the message that it came in. */
export function detachText(text: string): string {
  return Buffer.from(text).toString();
}

/** A small Buffer is a piece of a pool, which it holds on to and whose other users can read it. Zeros fill up to `length`. */
export function detachBytes(bytes: Uint8Array, length = bytes.length): Buffer {
  const copy = Buffer.alloc(length);
  copy.set(bytes);
  return copy;
}

/** Buffer.concat, outside the pool. */
export function joinDetached(first: Uint8Array, second: Uint8Array): Buffer {
  const whole = detachBytes(first, first.length + second.length);
  whole.set(second, first.length);
  return whole;
}

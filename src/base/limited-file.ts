import { open } from 'node:fs/promises';

export const MEBIBYTE = 1024 * 1024;
const CHUNK = 64 * 1024;

/** The whole file, or undefined if it has more than `most` bytes. A pipe has no size to ask for, so bytes are counted too. */
export async function readAtMost(path: string, most: number): Promise<Buffer | undefined> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    if (size > most) return undefined;
    let storage = Buffer.allocUnsafe(size + CHUNK);
    for (let length = 0; length <= most; ) {
      if (length === storage.length) storage = Buffer.concat([storage], 2 * length);
      const { bytesRead } = await file.read(storage, length, storage.length - length, null);
      if (bytesRead === 0) return storage.subarray(0, length);
      length += bytesRead;
    }
    return undefined;
  } finally {
    await file.close();
  }
}

import { readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { errnoOf } from '../../base/errors.js';
import { writeAtomically } from '../../base/state-files.js';

/**
 * Where an inbox is kept. Keys are lower-case letters, digits and hyphens, and values are text. A store guarantees that:
 * - what `put` has resolved for survives a crash, and a `put` that a crash cuts short leaves the old value;
 * - `put` rejects when there is no room.
 * Calls come one at a time.
 */
export interface SmsStore {
  entries(): Promise<Iterable<readonly [key: string, value: string]>>;
  put(key: string, value: string): Promise<void>;
  delete(key: string): Promise<void>;
}

const ENDING = '.json';

/** A file for each key. */
export function fileStore(folder: string): SmsStore {
  const pathOf = (key: string): string => join(folder, key + ENDING);
  return {
    async entries(): Promise<[string, string][]> {
      const names = await readdir(folder).catch((error: unknown) =>
        errnoOf(error) === 'ENOENT' ? [] : Promise.reject(error),
      );
      const entries: [string, string][] = [];
      for (const name of names) {
        // What a crash left half written was never acknowledged.
        if (name.endsWith('.tmp')) await rm(join(folder, name), { force: true });
        else if (name.endsWith(ENDING))
          entries.push([name.slice(0, -ENDING.length), await readFile(join(folder, name), 'utf8')]);
      }
      return entries;
    },
    put: (key, value) => writeAtomically(pathOf(key), `${value}\n`),
    delete: (key) => rm(pathOf(key), { force: true }),
  };
}

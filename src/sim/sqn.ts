import { readFile } from 'node:fs/promises';
import { errnoOf, ImsError, toImsError } from '../base/errors.js';
import { writeAtomically } from '../base/state-files.js';

/** TS 33.102 C.3.2: an SQN is a SEQ followed by a 5-bit index into an array of the SEQs last accepted. */
export const SQN_SLOTS = 32;
const MAX_SEQ_JUMP = 2 ** 28;
const FORMAT_VERSION = 1;

export type SqnArray = readonly number[];

/** An array that accepts what lies above the SEQ of `sqn`. */
export function initialSqnArray(sqn = 0): SqnArray {
  return Array.from({ length: SQN_SLOTS }, () => Math.floor(sqn / SQN_SLOTS));
}

export function highestSqn(array: SqnArray): number {
  const seq = Math.max(...array);
  return seq * SQN_SLOTS + array.indexOf(seq);
}

/** The array after accepting `sqn`, or undefined if it is a replay or too far ahead (C.2.2). */
export function acceptSqn(array: SqnArray, sqn: number): SqnArray | undefined {
  const seq = Math.floor(sqn / SQN_SLOTS);
  const index = sqn % SQN_SLOTS;
  const isFresh = seq > (array[index] ?? 0) && seq - Math.max(...array) <= MAX_SEQ_JUMP;
  return isFresh ? array.with(index, seq) : undefined;
}

export interface SqnStore {
  /** Runs `change` on the stored array, with nothing in between, and stores what it returns, if anything. */
  update(change: (stored: SqnArray | undefined) => SqnArray | undefined): Promise<void>;
}

export function memorySqnStore(): SqnStore {
  let array: SqnArray | undefined;
  return {
    async update(change): Promise<void> {
      array = change(array) ?? array;
    },
  };
}

const lastUpdates = new Map<string, Promise<unknown>>();

/** Read afresh each time, because other clients may be using the same subscriber. */
export function fileSqnStore(path: string): SqnStore {
  return {
    async update(change): Promise<void> {
      const run = async (): Promise<void> => {
        const seq = change(await readSqnFile(path));
        if (seq) await writeAtomically(path, `${JSON.stringify({ version: FORMAT_VERSION, seq })}\n`);
      };
      const update = (lastUpdates.get(path) ?? Promise.resolve()).then(run, run);
      lastUpdates.set(path, update);
      try {
        await update;
      } catch (error) {
        throw toImsError(error, 'state-file', `Cannot keep the SIM's sequence numbers in ${path}`);
      } finally {
        if (lastUpdates.get(path) === update) lastUpdates.delete(path);
      }
    },
  };
}

async function readSqnFile(path: string): Promise<SqnArray | undefined> {
  let stored: { version?: unknown; seq?: unknown } | null = null;
  try {
    stored = JSON.parse(await readFile(path, 'utf8'));
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  const { version, seq } = stored ?? {};
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    throw new ImsError('state-file', `${path} has format version ${version}, from a newer ims-ue`, {
      hint: 'Upgrade ims-ue, or use another state directory.',
    });
  }
  const isSeq = (value: number): boolean => Number.isInteger(value) && value >= 0 && value < 2 ** 43;
  if (version === FORMAT_VERSION && Array.isArray(seq) && seq.length === SQN_SLOTS && seq.every(isSeq)) return seq;
  throw new ImsError('state-file', `${path} is damaged`, {
    hint: 'Delete the file. The network then resynchronises the SIM, which until then accepts old challenges.',
  });
}

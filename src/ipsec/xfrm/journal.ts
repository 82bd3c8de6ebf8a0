import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { addon } from '../../base/addon.js';
import type { Endpoint } from '../../base/endpoint.js';
import { isIpAddress } from '../../base/endpoint.js';
import { errnoOf } from '../../base/errors.js';
import { systemClock } from '../../base/system-clock.js';
import { deleteEntries, type Ends, presentSas, type SaId } from './requests.js';

const FORMAT_VERSION = 1;
/** An unreadable file this old was cut short by a crash, and is not still being written. */
const TORN_FILE_AGE = 60_000;

/** With more than this, each new client would pay for listing all the others' files, so it is done at an interval. */
const MANY_RECORDS = 16;
const RECOVERY_INTERVAL = 10_000;

/** Which xfrm tables an entry was put in. */
interface Place {
  boot: string;
  namespace: string;
}

interface JournalFile extends Place {
  version: number;
  sas: SaId[];
}

let place: Place | undefined;
let lastRecovery: { folder: string; at: number } | undefined;

function here(): Place {
  place ??= {
    boot: readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim(),
    namespace: readlinkSync('/proc/self/ns/net'),
  };
  return place;
}

/**
 * A live owner holds its ports for as long as its SAs exist, so a free port means a dead owner.
 * Unlike a process id, this holds across PID namespaces and cannot be mistaken after reuse.
 */
function isHeld(local: Endpoint): boolean {
  try {
    addon().close(addon().openSocket('udp', local, { deaf: true }));
    return false;
  } catch (error) {
    return errnoOf(error) !== 'EADDRNOTAVAIL';
  }
}

function parse(text: string): JournalFile | 'newer' | undefined {
  const isEndpoint = (value: Endpoint): boolean => isIpAddress(value.address) && Number.isInteger(value.port);
  try {
    const file = JSON.parse(text) as JournalFile;
    if (file.version > FORMAT_VERSION) return 'newer';
    const hasEnds = ({ local, remote }: Ends): boolean => isEndpoint(local) && isEndpoint(remote);
    return file.sas.every((sa) => Number.isInteger(sa.spi) && hasEnds(sa) && hasEnds(sa.outer ?? sa))
      ? file
      : undefined;
  } catch {
    return undefined;
  }
}

/** Lists the kernel entries that this process makes, a file for each SA set, so that a crash can be cleaned up. */
export class Journal {
  /** The files of this process, which recovery need not read. */
  private static readonly live = new Set<string>();
  private readonly folder: string;

  constructor(stateDirectory: string) {
    this.folder = join(stateDirectory, 'xfrm');
  }

  /** Call before installing. Returns how to strike the record. No fsync: a power cut clears the kernel too. */
  async record(sas: readonly SaId[]): Promise<() => Promise<void>> {
    const path = join(this.folder, `${randomUUID()}.json`);
    const withoutKeys = sas.map(({ direction, spi, local, remote, outer }) => ({
      direction,
      spi,
      local,
      remote,
      outer,
    }));
    const file: JournalFile = { version: FORMAT_VERSION, ...here(), sas: withoutKeys };
    const write = (): Promise<void> => writeFile(path, `${JSON.stringify(file)}\n`, { mode: 0o600 });
    // The protected REGISTER waits for this, and the folder is nearly always there.
    await write().catch(() => mkdir(this.folder, { recursive: true, mode: 0o700 }).then(write));
    Journal.live.add(path);
    return () => {
      Journal.live.delete(path);
      return rm(path, { force: true });
    };
  }

  /** Deletes the entries of dead processes, and no others. Returns how many SAs that was. */
  async recover(): Promise<number> {
    const now = systemClock.now();
    const { live } = Journal;
    if (live.size > MANY_RECORDS && lastRecovery?.folder === this.folder && now - lastRecovery.at < RECOVERY_INTERVAL)
      return 0;
    lastRecovery = { folder: this.folder, at: now };
    let removed = 0;
    for (const name of await unlessMissing(readdir(this.folder), [])) {
      const path = join(this.folder, name);
      if (name.endsWith('.json') && !live.has(path)) removed += await unlessMissing(this.recoverFile(path), 0);
    }
    return removed;
  }

  private async recoverFile(path: string): Promise<number> {
    const file = parse(await readFile(path, 'utf8'));
    if (file === 'newer') return 0;
    if (!file || file.boot !== here().boot) {
      if (file || Date.now() - (await stat(path)).mtimeMs > TORN_FILE_AGE) await rm(path);
      return 0;
    }
    if (file.namespace !== here().namespace || file.sas.some(({ local }) => isHeld(local))) return 0;
    const present = await presentSas(file.sas);
    await deleteEntries(present, file.sas);
    await rm(path, { force: true });
    return present.length;
  }
}

/** Another process may be recovering at the same moment. */
function unlessMissing<T>(work: Promise<T>, fallback: T): Promise<T> {
  return work.catch((error: unknown) => {
    if (errnoOf(error) === 'ENOENT') return fallback;
    throw error;
  });
}

import { closeSync, constants, fchmodSync, fstatSync, openSync, readSync, statSync, writeFileSync } from 'node:fs';
import { errnoOf, ImsError } from '../../../src/base/errors.js';
import { refuse } from '../../../src/client/checks.js';
import { printNotice } from '../output.js';

export interface FileKind {
  flag: string;
  /** How a file of this kind begins. No other file is overwritten. */
  signature: RegExp;
  isSecret?: boolean;
}

/** The files that are open, by device and inode, each with its flag. */
const taken = new Map<string, string>();

function beginningOf(path: string): string {
  const fd = openSync(path, 'r');
  try {
    const bytes = Buffer.alloc(64);
    return bytes.toString('latin1', 0, readSync(fd, bytes));
  } finally {
    closeSync(fd);
  }
}

/** A slip such as `--pcap subscriber.json` must not cost the keys. */
function checkReplaceable(path: string, { flag, signature }: FileKind): void {
  const existing = statSync(path, { throwIfNoEntry: false });
  if (!existing?.isFile()) return;
  const rival = taken.get(`${existing.dev}:${existing.ino}`);
  if (rival) refuse(`${flag} and ${rival} name the same file`);
  if (existing.size > 0 && !signature.test(beginningOf(path))) {
    refuse(`${flag} would overwrite ${path}, which is another kind of file`);
  }
}

function openForWriting(path: string, mode: number): number {
  if (!statSync(path, { throwIfNoEntry: false })?.isFIFO()) return openSync(path, 'w', mode);
  // To wait here for a reader would leave the process deaf to signals.
  let probe: number;
  try {
    probe = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
  } catch (error) {
    if (errnoOf(error) !== 'ENXIO') throw error;
    throw new ImsError('output-file', `Nothing reads the FIFO ${path}`, { hint: 'Start its reader first.' });
  }
  try {
    return openSync(path, 'w');
  } finally {
    closeSync(probe);
  }
}

/** Opened before the work starts, so that a wrong path shows at once. A later failure does not stop the work. */
export class OutputFile {
  private readonly fd: number;
  private readonly identity: string;
  private failure?: ImsError;

  constructor(
    private readonly path: string,
    kind: FileKind,
  ) {
    try {
      checkReplaceable(path, kind);
      this.fd = openForWriting(path, kind.isSecret ? 0o600 : 0o666);
      const status = fstatSync(this.fd);
      if (kind.isSecret && status.isFile()) fchmodSync(this.fd, 0o600);
      this.identity = `${status.dev}:${status.ino}`;
      taken.set(this.identity, kind.flag);
    } catch (error) {
      throw error instanceof ImsError ? error : this.errorFor(error);
    }
  }

  /** Unbuffered, so that what came before a crash is in the file. */
  write(content: string | Buffer): void {
    if (this.failure) return;
    try {
      writeFileSync(this.fd, content);
    } catch (error) {
      this.failure = this.errorFor(error);
      printNotice(`${this.failure.message}, so it is incomplete`);
    }
  }

  /** Returns why it is incomplete, if it is. */
  close(): ImsError | undefined {
    taken.delete(this.identity);
    closeSync(this.fd);
    return this.failure;
  }

  private errorFor(cause: unknown): ImsError {
    return new ImsError('output-file', `Cannot write ${this.path} (${errnoOf(cause)})`, { cause });
  }
}

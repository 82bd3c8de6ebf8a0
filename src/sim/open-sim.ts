import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errnoOf, ImsError } from '../base/errors.js';
import { defaultStateDirectory } from '../base/state-files.js';
import type { SimAdapter } from './adapter.js';
import { type Credentials, checkCredentials, type SimCredentials } from './credentials.js';
import { SoftwareSim } from './software-sim.js';
import { fileSqnStore } from './sqn.js';

export interface OpenSimOptions {
  /** The subscriber to take from a credentials file. */
  imsi?: string;
  /** Where a software SIM keeps its sequence numbers. Default: `$XDG_STATE_HOME/ims-ue`. */
  stateDirectory?: string;
}

/** Opens a SIM: the path of a credentials file, or the credentials themselves. */
export async function openSim(source: string | SimCredentials, options: OpenSimOptions = {}): Promise<SimAdapter> {
  const credentials =
    typeof source === 'string' ? await readCredentialsFile(source) : checkCredentials(source, 'Credentials');
  const { imsi } = credentials.profile;
  if (options.imsi !== undefined && options.imsi !== imsi) {
    throw new ImsError('credentials-invalid', `The credentials are for IMSI ${imsi}, not ${options.imsi}`);
  }
  const sqnPath = join(options.stateDirectory ?? defaultStateDirectory(), 'sqn', `${imsi}.json`);
  return new SoftwareSim(credentials, fileSqnStore(sqnPath));
}

async function readCredentialsFile(path: string): Promise<Credentials> {
  let parsed: unknown;
  try {
    parsed = JSON.parse(new TextDecoder().decode(await readFile(path)));
  } catch (error) {
    // The parser's own message quotes the file, keys and all.
    const problem = error instanceof SyntaxError ? 'it is not JSON' : `cannot read it (${errnoOf(error)})`;
    throw new ImsError('credentials-invalid', `${path}: ${problem}`);
  }
  return checkCredentials(parsed, path);
}

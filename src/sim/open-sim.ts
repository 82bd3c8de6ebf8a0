import { join } from 'node:path';
import { ImsError } from '../base/errors.js';
import { defaultStateDirectory } from '../base/state-files.js';
import type { SimAdapter } from './adapter.js';
import { type Credentials, checkCredentials, type SimCredentials } from './credentials.js';
import type { ModemOptions } from './modem/modem-link.js';
import { SoftwareSim } from './software-sim.js';
import { fileSqnStore } from './sqn.js';
import type { CardLink } from './uicc/link.js';
import type { PinOptions } from './uicc/pin-keeper.js';

export interface OpenSimOptions extends PinOptions, ModemOptions {
  /** The subscriber to take from a credentials file. A card with another IMSI is refused. */
  imsi?: string;
  /** Where a software SIM keeps its sequence numbers. Default: `$XDG_STATE_HOME/ims-ue`. */
  stateDirectory?: string;
}

const OPTION_TYPES: Record<keyof OpenSimOptions, string> = {
  imsi: 'string',
  stateDirectory: 'string',
  pin: 'function',
  allowLastPinTry: 'boolean',
  atMethod: 'string',
  baudRate: 'number',
};

/**
 * Opens a SIM: `pcsc`, `pcsc:READER`, `at:DEVICE`, the path of a credentials file, or the credentials themselves.
 * A reader or modem is first touched when the SIM is used, so it may be plugged in later.
 */
export async function openSim(source: string | SimCredentials, options: OpenSimOptions = {}): Promise<SimAdapter> {
  checkOptions(options);
  if (typeof source !== 'string') return softwareSim(checkCredentials(source, 'Credentials'), options);
  // Each kind is loaded on use, to keep the idle client small.
  const link = await linkTo(source, options);
  if (link) {
    const { CardSim } = await import('./uicc/card-sim.js');
    return new CardSim(link, options);
  }
  const { readCredentialsFile } = await import('./files/credentials-file.js');
  return softwareSim(await readCredentialsFile(source, options.imsi), options);
}

function refuse(problem: string): never {
  throw new ImsError('invalid-option', problem);
}

function checkOptions(options: OpenSimOptions): void {
  if (typeof options !== 'object' || options === null) refuse('The options of openSim must be an object');
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(OPTION_TYPES, name)) {
      refuse(`openSim has no option ${JSON.stringify(name)}. It takes ${Object.keys(OPTION_TYPES).join(', ')}`);
    }
    const type = OPTION_TYPES[name as keyof OpenSimOptions];
    if (value !== undefined && typeof value !== type) refuse(`${name} must be a ${type}`);
  }
  const { atMethod, baudRate } = options;
  if (![undefined, 'cgla', 'csim'].includes(atMethod)) refuse('atMethod must be cgla or csim');
  if (baudRate !== undefined && !(Number.isInteger(baudRate) && baudRate > 0)) {
    refuse('baudRate must be a whole number above 0');
  }
}

/** Undefined for the path of a credentials file. */
export function deviceNamed(source: string): { kind: string; name?: string } | undefined {
  const [, kind, name] = /^(pcsc|at)(?::(.*))?$/s.exec(source) ?? [];
  return kind ? { kind, name } : undefined;
}

async function linkTo(source: string, options: ModemOptions): Promise<CardLink | undefined> {
  const { kind, name } = deviceNamed(source) ?? {};
  if (kind === 'pcsc') {
    const { openPcscLink } = await import('./pcsc/pcsc-link.js');
    return openPcscLink(name);
  }
  if (kind === 'at') {
    const { openModemLink } = await import('./modem/modem-link.js');
    return openModemLink(name || refuse('at: needs a device, as in at:/dev/ttyUSB2'), options);
  }
  return undefined;
}

function softwareSim(credentials: Credentials, options: OpenSimOptions): SimAdapter {
  const { imsi } = credentials.profile;
  if (options.imsi !== undefined && options.imsi !== imsi) {
    throw new ImsError('credentials-invalid', `The credentials are for IMSI ${imsi}, not ${options.imsi}`);
  }
  const sqnPath = join(options.stateDirectory ?? defaultStateDirectory(), 'sqn', `${imsi}.json`);
  return new SoftwareSim(credentials, fileSqnStore(sqnPath));
}

// The files of many subscribers that `lab` and `load` take.
import { Option } from 'commander';
import { ImsError } from '../../src/base/errors.js';
import type { Credentials } from '../../src/sim/credentials.js';
import { identityOf } from '../../src/sim/identity.js';
import { deviceNamed } from '../../src/sim/open-sim.js';
import { mncLengthFromFlags, type SimFlags } from './sim-options.js';

export const SUBSCRIBERS_HELP = 'a CSV with IMSI, Ki and OPc columns, or any other credentials file';

export function mncLengthOption(): Option {
  return new Option('--mnc-length <digits>', 'overrides what the file says').choices(['2', '3']);
}

/** Every one is checked here, so that a bad row shows before anything is sent. */
export async function readSubscribers(path: string, flags: Pick<SimFlags, 'mncLength'>): Promise<Credentials[]> {
  const hint = `Give ${SUBSCRIBERS_HELP}.`;
  if (deviceNamed(path)) throw new ImsError('invalid-option', `${path} is a card, which keeps its keys`, { hint });
  const { readAllCredentials } = await import('../../src/sim/files/credentials-file.js');
  const all = await readAllCredentials(path).catch((error: unknown) => {
    const suggestsCard = error instanceof ImsError && error.hint.includes('at:');
    throw suggestsCard ? new ImsError(error.code, error.message, { hint }) : error;
  });
  const owners = new Map<string, string>();
  for (const { profile } of all) {
    profile.mncLength = mncLengthFromFlags(flags) ?? profile.mncLength;
    const refuse = ({ code, message }: Pick<ImsError, 'code' | 'message'>): never => {
      throw new ImsError(code, `${path}, IMSI ${profile.imsi}: ${message}`);
    };
    let impi: string;
    try {
      ({ impi } = identityOf(profile));
    } catch (error) {
      return refuse(error as ImsError);
    }
    const rival = owners.get(impi);
    if (rival) refuse({ code: 'credentials-invalid', message: `its IMPI is that of IMSI ${rival} too` });
    owners.set(impi, profile.imsi);
  }
  return all;
}

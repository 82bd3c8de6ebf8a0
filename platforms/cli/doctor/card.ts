import { type ErrorCode, ImsError, type Notice, toImsError } from '../../../src/base/errors.js';
import type { ImsClientOptions, SimAdapter, SimProfile } from '../../../src/index.js';
import { identityOf } from '../../../src/sim/identity.js';
import { deviceNamed } from '../../../src/sim/open-sim.js';
import { unlessInterrupted } from '../open-client.js';
import { failure, ok, type Result, skipped } from '../results.js';

/** To get as far as one of these, the reader or modem must have answered. */
const CARD_FAULTS: readonly ErrorCode[] = ['sim-absent', 'sim-unsupported', 'identity-invalid', 'mnc-length-unknown'];
const NOTICE_FIXES: Partial<Record<Notice['code'], string>> = {
  'isim-blank': 'If the network knows the subscriber by other identities, fill in the ISIM or give --impu.',
  'mnc-length-assumed': 'If that is wrong, give --mnc-length.',
};

function cardResults(profile: SimProfile, { mncLength = profile.mncLength, account }: ImsClientOptions): Result[] {
  const pin = profile.pin ? `, PIN ${profile.pin}` : '';
  if (account?.impu) return [ok('SIM', `Read, and ${account.impu} takes the place of its identities${pin}`)];
  const warnings: Result[] = [];
  const { impi, application } = identityOf({ ...profile, mncLength }, ({ code, message }) =>
    warnings.push({ name: 'identities', status: 'warning', code, detail: message, fix: NOTICE_FIXES[code] }),
  );
  return [ok('SIM', `${application.toUpperCase()} of ${impi}${pin}`), ...warnings];
}

/** `sim` is the error of opening it, if that failed. There is a profile only if the SIM can be used. */
export async function examineCard(
  source: string,
  sim: SimAdapter | ImsError,
  options: ImsClientOptions,
  signal: AbortSignal,
): Promise<{ results: Result[]; profile?: SimProfile }> {
  const device = deviceNamed(source);
  const holder = device?.kind === 'at' ? 'modem' : 'reader';
  const answered = (imei?: string): Result[] =>
    device ? [ok(holder, `${device.name ?? 'PC/SC'} answers${imei ? `, with IMEI ${imei}` : ''}`)] : [];
  try {
    if (sim instanceof ImsError) throw sim;
    const profile = await unlessInterrupted(sim.readProfile(), signal);
    return { profile, results: [...answered(profile.imei), ...cardResults(profile, options)] };
  } catch (cause) {
    const error = toImsError(cause, 'sim-failure', 'Reading the SIM');
    // To a client, a reader that is not there is a SIM that is not there.
    const root = error.cause instanceof ImsError ? error.cause : error;
    const isCardFault = !device || CARD_FAULTS.includes(root.code) || root.code.startsWith('pin-');
    if (isCardFault) return { results: [...answered(), failure('SIM', error)] };
    return { results: [failure(holder, root), skipped('SIM', `It needs the ${holder}`)] };
  }
}

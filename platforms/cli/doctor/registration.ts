import { toImsError } from '../../../src/base/errors.js';
import type { ImsClient } from '../../../src/index.js';
import { formatDuration } from '../duration.js';
import { failure, ok, type Result } from '../results.js';
import { explainSilence, readCounters, type Snapshot } from './silence.js';

/** Registers once, closes the client, and says how far it got. */
export async function examineRegistration(client: ImsClient, signal: AbortSignal): Promise<Result[]> {
  const results: Result[] = [];
  let firstSentAt: number | undefined;
  let atInstall: Snapshot | undefined;
  let silence: Result | undefined;
  let isConfirmed = false;
  let hasAnswered = false;

  client.on('sip', ({ direction, remote, summary, protected: isProtected }) => {
    firstSentAt ??= performance.now();
    if (direction === 'sent' || hasAnswered) return;
    hasAnswered = true;
    const after = formatDuration(performance.now() - firstSentAt);
    results.push(ok('P-CSCF', `${remote} answered ${summary}${isProtected ? '' : ' in clear'} after ${after}`));
  });
  client.on('security', ({ state, backend }) => {
    if (state === 'temporary') atInstall = readCounters(backend);
  });
  // At once, since the client may go on to another P-CSCF, and its SAs are about to go.
  client.on('state', ({ error }) => {
    if (error?.code !== 'protected-timeout' || !atInstall) return;
    silence ??= explainSilence(atInstall, readCounters(atInstall.backend));
  });
  client.on('deregistered', ({ confirmed }) => {
    isConfirmed = confirmed;
  });

  try {
    const { identities, mechanism, expires, publicAddress } = await client.register({ signal });
    const nat = publicAddress ? `, behind a NAT at ${publicAddress}` : '';
    results.push(ok('registration', `As ${identities[0]} by ${mechanism} for ${expires} s${nat}`));
    await client.close();
    const fix = 'It lapses by itself. Add --trace to see what the network did.';
    if (!isConfirmed) results.push({ name: 'de-registration', status: 'warning', detail: 'Not confirmed', fix });
    return silence ? [...results, { ...silence, status: 'warning' }] : results;
  } catch (cause) {
    await client.close();
    const error = toImsError(cause, 'internal', 'Registering');
    const result = failure(error.stage === 'transport' && !hasAnswered ? 'P-CSCF' : 'registration', error);
    if (!silence) return [...results, result];
    return [...results, error.code === 'protected-timeout' ? { ...result, fix: undefined } : result, silence];
  }
}

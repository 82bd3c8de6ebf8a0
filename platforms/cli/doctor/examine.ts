// The order of the doctor's checks. Each goes on as far as those before it allow.

import { MECHANISM_NAMES, type MechanismName } from '../../../src/access/mechanisms.js';
import { type ImsError, toImsError } from '../../../src/base/errors.js';
import { someOf } from '../../../src/client/checks.js';
import { networkSettingsOf, settingsOf } from '../../../src/client/settings.js';
import { ImsClient, type ImsClientOptions, type SimAdapter, type SimProfile } from '../../../src/index.js';
import { isSecure } from '../../../src/transport/network.js';
import { optionsFromFlags } from '../client-options.js';
import type { CommonFlags } from '../open-client.js';
import { showEvents } from '../output.js';
import { Recorder } from '../recording/recorder.js';
import { conclude, type Result, showResult, skipped } from '../results.js';
import { throwIfInterrupted, untilInterrupted } from '../signals.js';
import { mncLengthFromFlags, openSimFromFlags } from '../sim-options.js';
import { examineCard } from './card.js';
import { examineHost } from './host.js';
import { examineRegistration } from './registration.js';
import { examineRoute } from './route.js';

/** Without credentials, those that a SIM would lead to. */
function mechanismsOf(options: ImsClientOptions, hasCredentials: boolean): readonly MechanismName[] {
  if (hasCredentials) return settingsOf(options).mechanisms;
  const { transport, pcscfs } = networkSettingsOf(options);
  const usual = isSecure(transport ?? pcscfs[0]?.transport ?? 'udp') ? 'aka-tls' : 'aka-ipsec';
  return someOf('mechanisms', options.mechanisms, MECHANISM_NAMES) ?? [usual];
}

async function* findings(
  flags: CommonFlags,
  options: ImsClientOptions,
  { simError, recorder, signal }: { simError?: ImsError; recorder: Recorder; signal: AbortSignal },
): AsyncGenerator<Result> {
  const hasCredentials = !simError && (flags.sim ?? flags.impu) !== undefined;
  const mechanisms = mechanismsOf(options, hasCredentials);
  const settings = networkSettingsOf(options);
  const host = await examineHost(settings, mechanisms);
  yield* host;

  let profile: SimProfile | undefined = {};
  if (flags.sim === undefined) yield skipped('SIM', 'Give --sim to check one');
  else {
    const card = await examineCard(flags.sim, simError ?? (options.sim as SimAdapter), options, signal);
    yield* card.results;
    profile = card.profile;
  }

  const route = await examineRoute(options, mechanisms, profile ?? {}, signal);
  yield* route.results;

  if (signal.aborted) return;
  if (!profile) yield skipped('registration', 'It needs the SIM');
  else if (!hasCredentials) yield skipped('registration', 'Give --sim or --impu to try one');
  else if (!route.isFound) yield skipped('registration', 'It needs a route');
  else if (host.some(({ status, name }) => status === 'failed' && name !== 'state folder')) {
    yield skipped('registration', 'It needs IPsec');
  } else {
    const client = new ImsClient(recorder.tap(options));
    if (flags.trace) showEvents(client, flags);
    recorder.watch(client);
    yield* await examineRegistration(client, signal);
  }
}

export async function examine(flags: CommonFlags): Promise<void> {
  const options = { ...(await optionsFromFlags(flags)), mncLength: mncLengthFromFlags(flags) };
  let simError: ImsError | undefined;
  try {
    if (flags.sim !== undefined) options.sim = await openSimFromFlags({ ...flags, sim: flags.sim });
  } catch (error) {
    simError = toImsError(error, 'sim-failure', 'Opening the SIM');
    if (simError.code === 'invalid-option') throw simError;
  }
  const recorder = new Recorder(flags);
  const run = async (signal: AbortSignal): Promise<void> => {
    const results: Result[] = [];
    for await (const result of findings(flags, options, { simError, recorder, signal })) {
      throwIfInterrupted(signal);
      results.push(result);
      showResult(flags, result);
    }
    throwIfInterrupted(signal);
    recorder.conclusion = conclude(flags, results);
  };
  await untilInterrupted((signal) => recorder.during(() => run(signal))).finally(() => options.sim?.close?.());
}

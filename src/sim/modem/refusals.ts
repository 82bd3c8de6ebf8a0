import { ImsError } from '../../base/errors.js';
import { Refusal } from '../uicc/apdu.js';

export type SimState = 'ready' | 'absent' | 'busy' | 'pin' | 'puk';

/** Answers to AT+CPIN?, and the errors of TS 27.007 9.2.1 as numbers and as text. */
const STATES: readonly [RegExp, SimState][] = [
  // Modems report a slot that has been emptied as "SIM failure" too.
  [/^(10|13|(SIM )?(not inserted|removed|failure))$/i, 'absent'],
  [/^(14|SIM busy|not ready)$/i, 'busy'],
  [/^(11|SIM PIN( required)?)$/i, 'pin'],
  [/^(12|SIM PUK( required)?)$/i, 'puk'],
];

export function simStateOf(words = ''): SimState | undefined {
  return STATES.find(([pattern]) => pattern.test(words))?.[1];
}

/** The modem will not do this, for a reason that is not the state of the SIM. */
export function modemRefusal(message: string): Refusal {
  return new Refusal('sim-failure', message, { hint: 'Try the other AT method, with atMethod or --at-method.' });
}

export function modemFailure(command: string, error: string): ImsError {
  const refusal = `The modem answered ${command} with ${error === 'ERROR' ? error : `error ${error}`}`;
  const state = simStateOf(error);
  if (state === 'pin') return new ImsError('pin-required', `${refusal}: the SIM needs its PIN`);
  if (state === 'puk') return new ImsError('pin-blocked', `${refusal}: the SIM's PIN is blocked`);
  if (state === 'busy') return new ImsError('sim-busy', `${refusal}: the SIM is busy`, { hint: 'Try again.' });
  // "SIM failure" for an APDU often means only that the modem would not pass it on.
  if (state === 'absent' && !/^13|failure/i.test(error)) return new ImsError('sim-absent', `${refusal}: it has no SIM`);
  return modemRefusal(refusal);
}

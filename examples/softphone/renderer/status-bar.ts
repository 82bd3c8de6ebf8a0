import type { RegistrationStatus } from 'ims-ue/electron';
import { find, setText } from './dom.js';
import { formatAddress } from './format.js';
import { attempt, describe } from './problems.js';

const STATES: Record<RegistrationStatus['state'], string> = {
  idle: 'Offline',
  connecting: 'Connecting…',
  registering: 'Registering…',
  registered: 'Registered',
  waiting: 'Waiting to try again',
  suspended: 'Waiting for the network or the SIM',
  deregistering: 'Going offline…',
  closed: 'Closed',
};

export function showRegistration({ onRegistered }: { onRegistered(): void }): void {
  const show = ({ state, registration, error }: RegistrationStatus): void => {
    const { dataset } = find('#registration');
    if (state === 'registered' && dataset.state !== state) onRegistered();
    dataset.state = state;
    setText(find('#state'), STATES[state]);
    setText(find('#state-detail'), registration ? `${registration.mechanism} · ${registration.pcscf}` : '');
    const [identity] = registration?.identities ?? [];
    if (identity) setText(find('#own-number'), formatAddress(identity));

    find('#registration-error').hidden = !error;
    setText(find('#registration-error'), error ? describe(error) : '');

    const isOffline = state === 'idle' || state === 'deregistering';
    const button = find('#connection');
    setText(button, isOffline ? 'Go online' : 'Go offline');
    // A failure to register comes as a status too.
    button.onclick = () => (isOffline ? ims.register().catch(() => {}) : attempt(ims.deregister()));
  };
  ims.on('status', show);
  void attempt(ims.status().then(show));
}

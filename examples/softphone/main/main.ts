import { app, dialog } from 'electron';
import { ImsError } from 'ims-ue';
import { openLabPhone } from './lab.js';
import { openPhone, type Phone } from './phone.js';
import { openWindow } from './window.js';

function flag(name: string): string | undefined {
  if (!app.commandLine.hasSwitch(name)) return undefined;
  const value = app.commandLine.getSwitchValue(name);
  if (!value) throw new Error(`--${name} needs a value, written as --${name}=VALUE`);
  return value;
}

async function choosePhone(): Promise<Phone> {
  const [sim, pcscf, profile, smsc] = ['sim', 'pcscf', 'profile', 'smsc'].map(flag);
  if (sim) return openPhone({ sim, pcscf, profile, smsc });
  if (pcscf || profile || smsc) throw new Error('Give --sim too, or no flag at all for the built-in lab');
  return openLabPhone();
}

async function start(): Promise<void> {
  // A second copy would take the registration from the first.
  if (!app.requestSingleInstanceLock()) throw new Error('It is running already');
  const phone = await choosePhone();
  // Electron would not wait for the de-registration.
  app.once('will-quit', (event) => {
    event.preventDefault();
    void phone.close().finally(() => app.exit(0));
  });
  phone.client.on('notice', ({ message }) => console.warn(message));
  await openWindow(phone);
  // The window shows the failure too.
  phone.client.register({ retry: true }).catch((error) => error.code === 'aborted' || console.error(describe(error)));
}

function describe(error: Error): string {
  return error instanceof ImsError ? `${error.message}. ${error.hint}` : error.message;
}

// Not awaited at the top level: Electron becomes ready only once this module has finished loading.
app
  .whenReady()
  .then(start)
  .catch((error) => {
    dialog.showErrorBox('The softphone cannot start', describe(error));
    app.exit(1);
  });

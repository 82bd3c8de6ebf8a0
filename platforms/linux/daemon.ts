import { once } from 'node:events';
import { type OutputOptions, print, printJson, showEvents } from '../cli/output.js';
import { untilInterrupted } from '../cli/signals.js';
import { Events } from './control/events.js';
import { controlMethods, keepRegistered } from './control/methods.js';
import { ControlSocket } from './control/socket.js';
import type { Device } from './device.js';
import { followStatus, summarise } from './status.js';
import { feedWatchdog, tellSystemd } from './systemd.js';

/** Runs until told to stop. No failure of the network or the SIM ends it, since `status` must be able to say why. */
export function runDaemon(device: Device, output: OutputOptions): Promise<void> {
  const { client, socket } = device;
  const status = followStatus(client);
  const events = new Events(device);
  client.on('state', () => tellSystemd('STATUS', summarise(status())));

  return untilInterrupted(async (signal) => {
    // First, so that a second daemon stops here, before it takes the first one's registration.
    const control = await ControlSocket.open(socket, controlMethods({ ...device, status, events }));
    try {
      showEvents(client, output);
      if (output.json) printJson({ event: 'listening', socket });
      else {
        print(`Listening on ${socket}`);
        client.on('failed', ({ error }) => print(`Given up until \`register\` is asked for. ${error.hint}`));
      }
      // A boot must not wait for coverage, so ready does not mean registered.
      tellSystemd('READY');
      feedWatchdog();
      keepRegistered(client);
      if (!signal.aborted) await once(signal, 'abort');
      tellSystemd('STOPPING');
      await client.close();
    } finally {
      await control.close();
    }
  });
}

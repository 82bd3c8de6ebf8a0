// Readiness, status and the watchdog, by sd_notify(3).
import { addon } from '../../src/base/addon.js';
import { toImsError } from '../../src/base/errors.js';
import { printable } from '../../src/trace/trace.js';
import { printNotice } from '../cli/output.js';

let hasWarned = false;

/** Does nothing unless systemd is listening. */
export function tellSystemd(name: 'READY' | 'STOPPING' | 'WATCHDOG' | 'STATUS', value = '1'): void {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket) return;
  try {
    // A line break from the network would start an assignment of its own.
    addon().sendUnixDatagram(socket, `${name}=${printable(value)}`);
  } catch (cause) {
    if (!hasWarned) printNotice(`systemd cannot be notified. ${toImsError(cause, 'internal', socket).message}`);
    hasWarned = true;
  }
}

/** The sign of life comes from the event loop, so it ends if that hangs. It does not keep the process alive. */
export function feedWatchdog(): void {
  const { WATCHDOG_USEC, WATCHDOG_PID = String(process.pid) } = process.env;
  const limit = Number(WATCHDOG_USEC) / 1000;
  if (limit > 0 && WATCHDOG_PID === String(process.pid)) setInterval(() => tellSystemd('WATCHDOG'), limit / 2).unref();
}

import type { Addon } from '../base/addon.js';
import type { Endpoint } from '../base/endpoint.js';
import type { DatagramListener, DatagramPort } from './network.js';

/** More than a socket's queue usually holds, and yet a flood cannot starve the event loop. */
const MOST_PER_POLL = 512;

let scratch: Buffer | undefined;

/** A UDP socket that the event loop does not watch, so a datagram wakes nobody. The kernel notes when each came. */
export function openPolledPort(
  addon: Addon,
  local: Endpoint,
  device: string | undefined,
  listener: DatagramListener,
): DatagramPort {
  let fd: number | undefined = addon.openSocket('udp', local, { device, timestamps: true });
  let emptyAt = performance.now();
  return {
    local,
    send(bytes, { address, port }): void {
      try {
        if (fd !== undefined) addon.sendTo(fd, bytes, address, port);
      } catch {
        // A dead path shows as silence, which the owner watches for.
      }
    },
    poll(): void {
      scratch ??= Buffer.allocUnsafeSlow(65536);
      const now = performance.now();
      for (let count = 0; count < MOST_PER_POLL && fd !== undefined; count++) {
        const received = addon.receiveFrom(fd, scratch);
        if (!received) {
          emptyAt = now;
          return;
        }
        const [length, address, port, age] = received;
        // The kernel's stamp is by the calendar clock, which may have been set forward since.
        listener(Buffer.from(scratch.subarray(0, length)), { address, port }, Math.min(age, now - emptyAt));
      }
    },
    close(): void {
      if (fd !== undefined) addon.close(fd);
      fd = undefined;
    },
  };
}

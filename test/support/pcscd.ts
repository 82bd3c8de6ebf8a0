// A pcscd of the tests' own, with vpcd as its only reader.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { until } from './hosts.js';

// The library reads this once, so every pcscd of a test file has the same folder. hostfs cannot hold a socket.
const folder = mkdtempSync('/dev/shm/ims-ue-pcscd-');
process.env.PCSCLITE_CSOCK_NAME = join(folder, 'pcscd.comm');
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export const smartcard = createRequire(import.meta.url)('smartcard');

/** pcscd's own folder is fixed, so it gets a private /run, and no sight of this machine's USB readers. */
const CONFINED = `mount -t tmpfs none /run && ln -s "$0" /run/pcscd &&
  { [ ! -d /dev/bus/usb ] || mount -t tmpfs none /dev/bus/usb; } && exec pcscd --foreground --config "$0/readers"`;

/** For each reader, whether it holds a card. Undefined while there is no service. */
export function slots() {
  let context;
  try {
    context = new smartcard.Context();
    return context.listReaders().map(({ state }) => (state & smartcard.SCARD_STATE_PRESENT) !== 0);
  } catch {
    return undefined;
  } finally {
    context?.close();
  }
}

export async function startPcscd(hosts, { withReader = true } = {}) {
  mkdirSync(join(folder, 'readers'), { recursive: true });
  writeFileSync(join(folder, 'readers/vpcd'), withReader ? readFileSync('/etc/reader.conf.d/vpcd') : '');
  const { child, done } = hosts.start('unshare', ['--mount', 'sh', '-c', CONFINED, folder]);
  await until(() => slots()?.length === (withReader ? 2 : 0), 'pcscd');
  return {
    async stop() {
      child.kill();
      await done;
    },
  };
}

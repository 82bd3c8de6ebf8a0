import { createInterface } from 'node:readline';
import type { OpenSimOptions, PinRequest } from '../../src/index.js';

/** From IMS_UE_PIN, else from a person at the terminal. Never from a flag, which `ps` would show. */
export function pinSource(preset = process.env.IMS_UE_PIN?.trim()): OpenSimOptions['pin'] {
  let firstCard: PinRequest | undefined;
  return (request) => {
    firstCard ??= request;
    // On a card that is swapped in later, it would cost a try.
    if (preset && request.iccid === firstCard.iccid) return preset;
    return process.stdin.isTTY ? promptForPin(request) : undefined;
  };
}

function promptForPin({ iccid, triesLeft, signal }: PinRequest): Promise<string | undefined> {
  // With no output to echo to, what is typed stays hidden.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0, signal });
  process.stderr.write(`PIN of SIM ${iccid ?? 'card'} (tries left: ${triesLeft ?? 'unknown'}): `);
  return new Promise((resolve) => {
    terminal.on('line', (line) => {
      resolve(line.trim() || undefined);
      terminal.close();
    });
    terminal.on('SIGINT', () => {
      terminal.close();
      process.kill(process.pid, 'SIGINT');
    });
    terminal.on('close', () => {
      process.stderr.write('\n');
      resolve(undefined);
    });
  });
}

import { randomBytes } from 'node:crypto';
import { ImsClient, type ImsClientOptions, type SimCredentials } from '../../../src/index.js';
import { numberIn } from '../../../src/registration/addressing.js';
import type { SecurityFlags } from '../client-options.js';
import { showEvents } from '../output.js';
import { Recorder, type RecordingFlags } from '../recording/recorder.js';

export interface DemoFlags extends SecurityFlags, RecordingFlags {
  json?: boolean;
  role?: 'ue' | 'lab';
}

export function newSubscriber(): SimCredentials {
  const key = (): string => randomBytes(16).toString('hex');
  return { imsi: '001010000000042', k: key(), opc: key(), mncLength: 2 };
}

/** What the demo shows, whatever carries it. */
export function play(options: ImsClientOptions, flags: DemoFlags): Promise<void> {
  const recorder = new Recorder(flags);
  const client = new ImsClient(recorder.tap(options));
  showEvents(client, { json: flags.json, trace: true });
  recorder.watch(client);
  return recorder.during(() => perform(client, flags));
}

async function perform(client: ImsClient, flags: DemoFlags): Promise<void> {
  const { addServices, callEcho, text } = await import('./services.js');
  try {
    const { sms, calls } = addServices(client);
    const { identities } = await client.register();
    // Lets the subscription to the registration state finish, so that the ladder shows all of it.
    await new Promise<void>((resolve) => {
      const limit = setTimeout(resolve, 5000).unref();
      client.on('sip', ({ direction, head }) => {
        if (direction !== 'sent' || !/^SIP.*^CSeq: \d+ NOTIFY/ms.test(head)) return;
        clearTimeout(limit);
        resolve();
      });
    });
    await text(sms, identities.map(numberIn).find(Boolean) ?? '', flags);
    await callEcho(calls, flags);
  } finally {
    await client.close();
  }
}

// A network to try the softphone on: the SDK's lab on loopback, with AKAv2 in TLS, and a second phone that responds.
import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ImsClient, openSim, type SimCredentials } from 'ims-ue';
import type { Call } from 'ims-ue/call';
import { Lab } from 'ims-ue/lab';
import { type Phone, phoneOn } from './phone.js';

const OWN_NUMBER = '+15555550142';
const RESPONDER = '+15555550143';

/** The lab gives a subscriber the number that ends as its IMSI does. */
function subscriberFor(number: string): SimCredentials {
  const key = (): string => randomBytes(16).toString('hex');
  return { imsi: `00101000${number.slice(-7)}`, k: key(), opc: key(), mncLength: 2 };
}

export async function openLabPhone(): Promise<Phone> {
  const stateDirectory = await mkdtemp(join(tmpdir(), 'softphone-lab-'));
  const subscribers = [subscriberFor(OWN_NUMBER), subscriberFor(RESPONDER)] as const;
  const anyPorts = { port: 0, tlsPort: 0, wssPort: 0 };
  const lab = await Lab.start({ address: '127.0.0.1', ...anyPorts, subscribers, mechanisms: 'aka-tls' });
  const open = async (subscriber: SimCredentials): Promise<Phone> => {
    const sim = await openSim(subscriber, { stateDirectory });
    return phoneOn(new ImsClient({ sim, pcscf: lab.tls, tls: { ca: lab.certificate }, stateDirectory }), lab.smsc);
  };
  const own = await open(subscribers[0]);
  const responder = await open(subscribers[1]);
  respond(responder);
  await responder.client.register();
  return {
    ...own,
    labNumbers: { echo: lab.echo, responder: RESPONDER },
    async close() {
      await own.close();
      await responder.close();
      await lab.close();
      await rm(stateDirectory, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}

/** Sends each SMS back, but rings whoever writes "call". In a call it plays back what it hears. */
function respond({ sms, calls }: Phone): void {
  const playBack = (call: Call): void => void call.audio.pipe(call.audio);
  const report = (error: Error): void => console.warn(`The lab's responder: ${error.message}`);
  sms.on('message', ({ from, text = '' }) => {
    if (/^\s*call\s*$/i.test(text)) calls.dial(from).then(playBack, report);
    else sms.send(from, `You wrote: ${text}`).catch(report);
  });
  calls.on('incoming', (call) => {
    playBack(call);
    call.answer().catch(report);
  });
}

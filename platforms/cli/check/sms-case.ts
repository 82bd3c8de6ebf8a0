import { randomBytes } from 'node:crypto';
import { refuse } from '../../../src/client/checks.js';
import { dialledNumber, numberIn } from '../../../src/registration/addressing.js';
import { Sms } from '../../../src/services/sms/index.js';
import { pause } from '../signals.js';
import { type Bench, type Case, Unmet } from './cases.js';

const POLL_INTERVAL = 20;

/** Call before registering, so that the network learns that SMS can be delivered. */
export function sms({ client, flags: { smsTo = '', smsc, smscUri } }: Bench): Case {
  const number = dialledNumber(smsTo) ?? refuse(`--sms-to ${JSON.stringify(smsTo)} is not a telephone number`);
  const service = new Sms(client, { smsc, smscUri });
  return async (signal) => {
    const text = `ims-ue check ${randomBytes(4).toString('hex')}`;
    const isOwn = client.registration?.identities.some((uri) => numberIn(uri) === number);
    await service.send(number, text);
    if (!isOwn) return `The SMS centre took it for ${number}`;
    // A listener would mark as read the real messages that arrive meanwhile.
    for (; !signal.aborted; await pause(POLL_INTERVAL, signal)) {
      const arrived = (await service.inbox()).find((received) => received.text === text);
      if (!arrived) continue;
      await service.remove(arrived.id);
      return `Sent to our own ${number}, and it came back`;
    }
    throw new Unmet('The SMS centre took it, but it did not come back', 'Check that SMS is delivered over IMS.');
  };
}

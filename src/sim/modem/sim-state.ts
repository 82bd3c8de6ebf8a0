import type { Clock } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import { Channel } from '../uicc/channel.js';
import { decodeIccid } from '../uicc/files.js';
import { FIRST_PIN, type PinLock, readTriesLeft } from '../uicc/pin-lock.js';
import { ignore, pause } from '../waiting.js';
import { type AtPort, answerIn } from './at-port.js';
import { csimLink } from './passthrough.js';
import { modemFailure, type SimState, simStateOf } from './refusals.js';

const BUSY_RETRIES = 20;
const BUSY_PAUSE = 500;

/** TS 27.007 8.3. A modem that does not say is taken to be ready, and the first APDU will tell. */
export async function readSimState(port: AtPort): Promise<SimState> {
  const reply = await port.send('AT+CPIN?');
  return simStateOf(reply.error ?? answerIn(reply, /^\+CPIN: *(.*)/)[0]) ?? 'ready';
}

/** A modem is busy with its SIM for some seconds after it is inserted or unlocked. */
export async function settledSimState(port: AtPort, clock: Clock): Promise<Exclude<SimState, 'busy'>> {
  for (let retries = 0; retries < BUSY_RETRIES; retries++) {
    const state = await readSimState(port);
    if (state !== 'busy') return state;
    await pause(clock, BUSY_PAUSE);
  }
  throw new ImsError('sim-busy', 'The modem is still starting its SIM', { hint: 'Try again.' });
}

/** The PIN goes through AT+CPIN, since a modem that has not seen it stays off the network. */
export async function modemLock(port: AtPort, clock: Clock): Promise<PinLock> {
  // 8.18: READ BINARY of EF_ICCID, which needs no PIN.
  const [iccid = ''] = answerIn(await port.send('AT+CRSM=176,12258,0,0,10'), /^\+CRSM: *14[45], *\d+, *"?(\w{20})/);
  return {
    iccid: decodeIccid(Buffer.from(iccid, 'hex')),
    reference: FIRST_PIN,
    async triesLeft(): Promise<number | undefined> {
      // 8.65, which many modems lack.
      const [tries] = answerIn(await port.send('AT+CPINR="SIM PIN"'), /^\+CPINR: *"?SIM PIN"?, *(\d+)/);
      return tries ? Number(tries) : readTriesLeft(new Channel(csimLink(port)), FIRST_PIN).catch(ignore);
    },
    async verify(pin): Promise<boolean> {
      const { error } = await port.send(`AT+CPIN="${pin}"`);
      if (error === undefined) return (await settledSimState(port, clock)) !== 'pin';
      if (/^(16|incorrect password|ERROR)$/i.test(error) || simStateOf(error) === 'puk') return false;
      throw modemFailure('AT+CPIN', error);
    },
  };
}

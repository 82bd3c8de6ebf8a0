import { errnoOf, toImsError } from '../base/errors.js';
import { type Random, randomInteger } from '../base/random.js';
import { Flow } from '../transport/flow.js';
import type { SipPort } from '../transport/sip-port.js';
import type { AccessContext } from './mechanism.js';

const SIP_PORT = 5060;
const TRIES = 20;

/** Opens `preferred` if it is free, and otherwise a random port (TS 33.203 7.1), below the ephemeral range. */
export async function openFreePort(
  random: Random,
  open: (port: number) => Promise<SipPort>,
  preferred?: number,
): Promise<SipPort> {
  for (let tries = 1; ; tries++) {
    try {
      return await open((tries === 1 && preferred) || randomInteger(random, 10000, 32767));
    } catch (error) {
      if (errnoOf(error) !== 'EADDRINUSE' || tries === TRIES)
        throw toImsError(error, 'socket-failure', 'Opening a port');
    }
  }
}

/** From 5060 where that is free: Kamailio 5.6 takes any other port for a re-registration. */
export async function openPlainFlow(context: AccessContext): Promise<Flow> {
  const { endpoint, network, route, pcscf, transport, random } = context;
  const open = (port: number): Promise<SipPort> =>
    endpoint.openPort((events) => network.openPort({ address: route.localAddress, port }, events, pcscf));
  const port = await openFreePort(random, open, SIP_PORT);
  return new Flow({ client: { port, remote: pcscf }, protected: false, transport, mtu: route.mtu });
}

export function closePlainFlow(flow: Flow): void {
  flow.close();
  flow.client.port.close();
}

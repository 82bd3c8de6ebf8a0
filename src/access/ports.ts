import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { errnoOf, ImsError, toImsError } from '../base/errors.js';
import { type Random, randomInteger } from '../base/random.js';
import { transactionTimeout } from '../sip/timers.js';
import { Flow } from '../transport/flow.js';
import type { SecureClient, SecureTransport } from '../transport/network.js';
import { unreachableError } from '../transport/outgoing-request.js';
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

/** The flow has its contact only once `connect` has resolved. Closing it ends the handshake. */
export async function openSecureFlow(
  { endpoint, network, route, host, urlPath, options, clock, timers }: AccessContext,
  transport: SecureTransport,
  remote: Endpoint,
  authorize: SecureClient['authorize'],
): Promise<{ flow: Flow; connect(): Promise<void> }> {
  const client = { transport, host, path: urlPath, localAddress: route.localAddress, tls: options.tls, authorize };
  const port = await endpoint.openPort(() => network.openSecurePort(client));
  const connect = (): Promise<void> =>
    new Promise((resolve, reject) => {
      const limit = transactionTimeout(timers);
      const silence = `${formatEndpoint(remote)} did not set up ${transport.toUpperCase()} in ${limit / 1000} s`;
      const timer = clock.after(limit, () => reject(new ImsError('pcscf-unreachable', silence)));
      port
        .connect(remote)
        .finally(() => timer.cancel())
        .then(resolve, (error: unknown) => reject(unreachableError(remote, transport, error)));
    });
  return { connect, flow: new Flow({ client: { port, remote }, protected: true, transport, mtu: route.mtu }) };
}

export function closeFlow(flow: Flow): void {
  flow.close();
  flow.client.port.close();
}

// The transaction layer alone, on a port that the test plays and a clock that moves only when told to.
import { DEFAULT_TIMERS } from '../../src/sip/timers.js';
import { Flow } from '../../src/transport/flow.js';
import { DEVICE_LIMITS } from '../../src/transport/limits.js';
import { SipEndpoint } from '../../src/transport/sip-endpoint.js';
import { seededRandom } from './virtual/time.js';

export const REMOTE = { address: '192.0.2.1', port: 5060 };

export async function bareEndpoint({ limits, onRequest = ({ respond }) => respond({ status: 200 }) } = {}) {
  const timers = new Set();
  const after = (_delay, action) => {
    timers.add(action);
    return { cancel: () => timers.delete(action) };
  };
  const rig = { lastSent: '', errors: [] };
  const endpoint = new SipEndpoint({
    ...{ clock: { after, now: () => 0 }, random: seededRandom(1), timers: DEFAULT_TIMERS, onRequest },
    limits: { ...DEVICE_LIMITS, ...limits },
    admit: () => flow,
    onPassage() {},
    onMalformed: (error) => rig.errors.push(error.message),
  });
  const keep = (bytes) => {
    rig.lastSent = bytes.toString();
  };
  /** A connection, whose `events` are there once the port has taken it. */
  const connectionFrom = (remote) => ({
    remote,
    isOpen: true,
    write: keep,
    listen(events) {
      this.events = events;
    },
    close() {
      this.isOpen = false;
    },
  });
  let events;
  const port = await endpoint.openPort(async (given) => {
    events = given;
    return { local: { address: '192.0.2.2', port: 5060 }, send: keep, connect: async (to) => connectionFrom(to) };
  });
  const flow = new Flow({ client: { port, remote: REMOTE }, protected: false, transport: 'udp', mtu: 1500 });
  return Object.assign(rig, {
    ...{ endpoint, port, flow },
    /** Returns the answer, or nothing. */
    receive(message) {
      rig.lastSent = '';
      events.datagram(Buffer.from(message), REMOTE);
      return rig.lastSent;
    },
    accept(remote) {
      const connection = connectionFrom(remote);
      events.connection(connection);
      return connection;
    },
    fireTimers() {
      for (const action of [...timers]) if (timers.delete(action)) action();
    },
  });
}

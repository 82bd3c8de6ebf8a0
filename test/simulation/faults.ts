// Everything that the simulation does to the client. Each returns how to undo it, if it needs undoing.
import { IMSI } from '../support/fixtures.js';
import { systemError } from '../support/virtual/wire.js';
import { MINUTE, SECOND } from '../support/virtual/world.js';

export const FURTHER_IDENTITY = 'sip:second@ims.example.org';
export const LONGEST_RETRY_AFTER = 900;

const ignore = () => {};

function inject({ lab, random }, fault) {
  return lab.inject({ times: random.pick([1, 1, 2, 3, 50]), pcscf: random.pick([undefined, 0, 1]), ...fault });
}

function set(object, changes, apply = (values) => Object.assign(object, values)) {
  const before = Object.fromEntries(Object.keys(changes).map((name) => [name, object[name]]));
  apply(changes);
  return () => apply(before);
}

export const FAULTS = {
  badLink: ({ wire, random }) =>
    set(wire, {
      loss: random.pick([0.1, 0.3, 0.6, 1]),
      duplication: random.pick([0, 0.3]),
      jitter: random.pick([50, 3000]),
    }),
  refusal: (world) => {
    const status = world.random.pick([305, 400, 403, 408, 420, 421, 423, 480, 494, 500, 503, 504, 600]);
    return inject(world, { action: { status }, onAnswer: world.random.chance(0.3) });
  },
  retryAfter: (world) => {
    const headers = { 'Retry-After': String(world.random.pick([0, 5, 20, 200, LONGEST_RETRY_AFTER])) };
    return inject(world, { action: { status: world.random.pick([503, 503, 500, 480]), headers } });
  },
  silence: (world) => inject(world, { action: 'silence', onAnswer: world.random.chance(0.5) }),
  badChallenge: (world) => inject(world, { action: world.random.pick(['bad-mac', 'old-sqn', 'no-security-server']) }),
  subscribeFault: (world) =>
    inject(world, {
      method: 'SUBSCRIBE',
      action: world.random.pick(['silence', 'restoration', { status: 481 }, { status: 503 }]),
    }),
  reauthenticate: ({ lab, random }) => lab.reauthenticate(IMSI, random.pick([undefined, 2, 60])),
  terminate: ({ lab, random }) =>
    lab.terminate(
      IMSI,
      random.pick(['deactivated', 'deactivated', 'probation', 'expired', 'rejected', 'unregistered']),
      {
        retryAfter: random.pick([undefined, 100]),
        identity: random.pick([undefined, undefined, FURTHER_IDENTITY]),
      },
    ),
  restart: ({ lab, random }) => void lab.restart(random.pick(['pcscf', 'scscf'])),
  resetConnections: ({ lab }) => lab.resetConnections(),
  noTcp: ({ core, random }) => set(core, { tcp: random.pick(['refused', 'filtered']) }),
  incoming: ({ lab, random }) =>
    void lab.request(IMSI, { method: 'OPTIONS', transport: random.pick(['udp', 'tcp']) }).catch(ignore),

  failingCalls: ({ ue, random }) => {
    const calls = random.pick([
      ['readProfile', 'authenticate'],
      ['openPort', 'connect', 'send', 'route', 'resolve'],
      ['openBackend', 'install', 'setLifetime'],
    ]);
    return set(ue, {
      failureOf: (call) => (calls.includes(call) && random.chance(0.4) ? systemError('EIO') : undefined),
    });
  },
  slowCalls: ({ ue, random }) => set(ue, { callTime: () => random.pick([0, 0, 5, 300]) }),
  pullSim: ({ sim, noteHostChange }) =>
    set(sim, { isPresent: false }, ({ isPresent }) => {
      noteHostChange();
      sim.setPresent(isPresent);
    }),
  linkDown: ({ ue, noteHostChange }) =>
    set(ue, { isLinkUp: false }, (changes) => {
      noteHostChange();
      ue.change(changes);
    }),
  newAddress: ({ ue, random, noteHostChange }) => {
    noteHostChange();
    ue.change({ addresses: [`192.0.2.${random.between(20, 250)}`, `2001:db8::${random.between(20, 250)}`] });
  },
  flushSas: ({ ue }) => ue.flushSas(),
  suspend: ({ ue, time, random }) => {
    ue.asleepUntil = time.now + random.pick([10 * SECOND, 5 * MINUTE, 70 * MINUTE]);
  },

  applicationCall: ({ client, random }) => {
    const calls = [
      () => client.refresh(),
      () => client.addIdentity(FURTHER_IDENTITY),
      () => client.removeIdentity(FURTHER_IDENTITY),
      () => client.fetchBindings(),
      async () => client.update({ featureTags: { audio: random.chance(0.5) } }),
    ];
    return { awaits: random.pick(calls)().catch(ignore) };
  },
  deregister: ({ random, time, start, deregister }) => {
    time.after(random.pick([0, 15, MINUTE]), start);
    return { awaits: deregister() };
  },
};

import { IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { seededRandom } from '../support/virtual/time.js';
import { createWorld, MINUTE, PCSCFS, SECOND } from '../support/virtual/world.js';
import { simulateCalls } from './calls.js';
import { FAULTS, FURTHER_IDENTITY, LONGEST_RETRY_AFTER } from './faults.js';
import { Violation, watchInvariants } from './invariants.js';

const LONGEST_BACKOFF = 30 * MINUTE;

function configuration(seed) {
  const { pick, chance } = seededRandom(~seed);
  const onRadio = chance(0.4);
  const pcscf = PCSCFS.slice(
    ...pick([
      [0, 1],
      [0, 2],
      [0, 3],
      [2, 3],
    ]),
  );
  const mechanism = chance(0.7) ? 'aka-ipsec' : pick(['aka-tls', 'digest', 'digest-tls']);
  const flows = pcscf.length > 1 && chance(0.2) ? 2 : 1;
  const password = 'secret';
  return {
    seed,
    mechanism,
    flows,
    withCalls: chance(0.25),
    timerF: (onRadio ? 128 : 32) * SECOND,
    client: {
      pcscf,
      mechanisms: mechanism,
      account: { password },
      outbound: flows > 1 && flows,
      transport: mechanism === 'aka-tls' ? 'tls' : pick(['udp', 'udp', 'tcp']),
      // One suite keeps the protected REGISTER small enough for UDP.
      ipsec: { ealg: pick([['aes-cbc'], ['aes-cbc', 'null']]) },
      accessNetwork: onRadio ? { type: '3GPP-NR-TDD' } : undefined,
    },
    lab: {
      subscribers: [{ ...SUBSCRIBER, password, furtherIdentities: [FURTHER_IDENTITY] }],
      ipsec: { ealg: 'aes-cbc' },
      mechanisms: mechanism,
      keepAlive: flows > 1 ? pick([undefined, 240]) : undefined,
      expires: pick([300, 900, 3600]),
      challengeAlways: chance(0.3),
    },
  };
}

/** Runs one seed. Throws if an invariant breaks. */
export async function simulate(seed, { transitions = new Set(), log } = {}) {
  const config = configuration(seed);
  const world = await createWorld(config);
  const { time, random, client, lab, ue, core } = world;
  const { withCalls } = config;
  const { noteHostChange, noteExplicitStart } = watchInvariants(world, { ...config, transitions });
  if (log) narrate(world, config, log);

  const pending = new Set();
  const track = (promise) => pending.add(promise) && promise.finally(() => pending.delete(promise));
  const calls = withCalls ? simulateCalls(world, track) : undefined;
  let isClosing = false;
  // deregister() first ends the calls, and a register() in that time takes effect after it.
  let [leaving, isStartQueued] = [0, false];
  const deregister = () => {
    leaving++;
    return client.deregister().finally(() => leaving--);
  };
  client.on('state', ({ state }) => {
    if (!isStartQueued || (state !== 'idle' && state !== 'deregistering')) return;
    isStartQueued = false;
    noteExplicitStart();
  });
  const start = () => {
    if (isClosing) return;
    if (client.state === 'idle' || client.state === 'deregistering') noteExplicitStart();
    else isStartQueued ||= leaving > 0;
    track(client.register({ retry: random.chance(0.8) }).catch(() => {}));
  };
  // What an application does when the client gives up.
  client.on('failed', () => time.after(MINUTE, start));
  time.after(0, start);

  const undo = [];
  for (let count = random.between(1, 10); count > 0; count--) {
    calls?.stir();
    const name = random.pick(Object.keys(FAULTS));
    log?.(time.now, `FAULT ${name}`);
    const result = FAULTS[name]({ ...world, noteHostChange, start, deregister });
    if (typeof result === 'function') undo.push(result);
    else if (result) track(result.awaits);
    await time.run(random.pick([0, 15, 50, SECOND, 40 * SECOND, 4 * MINUTE, 20 * MINUTE]) * random.fraction());
    await time.run(Math.max(0, ue.asleepUntil - time.now));
    if (random.chance(0.5)) undo.pop()?.();
  }

  // One seed in five is closed in the thick of it.
  if (random.chance(0.8)) {
    log?.(time.now, 'FAULTS STOP');
    for (const action of undo.reverse()) action();
    await expectRecovery(world, config);
    await calls?.expectRecovery();
  }
  isClosing = true;
  await time.finish(client.close(), 12 * (config.timerF / 64) + 5 * SECOND);
  await time.run(SECOND);
  calls?.expectAllEnded();
  const leftovers = { ...ue.leftovers, ...(pending.size && { promises: pending.size }) };
  if (Object.keys(leftovers).length > 0) throw new Violation('leak', `after close(): ${JSON.stringify(leftovers)}`);
  await time.finish(lab.close());
  if (Object.keys(core.leftovers).length > 0)
    throw new Violation('leak', `in the lab: ${JSON.stringify(core.leftovers)}`);
}

/** Reachable, not merely registered: a loss that nobody announced shows only at the next refresh. */
async function expectRecovery({ time, client, lab }, { lab: { expires }, timerF }) {
  const bound = expires * SECOND + LONGEST_BACKOFF + LONGEST_RETRY_AFTER * SECOND + 4 * timerF;
  for (const deadline = time.now + bound; time.now < deadline; await time.run(5 * MINUTE)) {
    await time.run(deadline - time.now, () => client.state === 'registered');
    const response = await time.finish(lab.request(IMSI, { method: 'OPTIONS' }).catch(() => undefined));
    if (response?.status === 200) return;
  }
  throw new Violation('recovery', `${client.state} and unreachable ${bound / SECOND} s after the faults stopped`);
}

function narrate({ time, client }, config, log) {
  log(0, JSON.stringify(config.client));
  client.on('sip', ({ direction, summary, transport, local, remote }) =>
    log(time.now, `  ${direction} ${summary} ${transport} ${local} ${remote}`),
  );
  client.on('state', ({ state, reason, error }) => log(time.now, `${state} (${reason}) ${error?.message ?? ''}`));
  client.on('security', ({ state, ue }) => log(time.now, `  SAs ${state} ${ue.portC}`));
  client.on('notice', ({ message }) => log(time.now, message));
}

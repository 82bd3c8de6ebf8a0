// The real client and the real lab on a virtual network, in virtual time.
import assert from 'node:assert/strict';
import { ImsError } from '../../../src/base/errors.js';
import { ImsClient } from '../../../src/client/client.js';
import { HOST } from '../../../src/client/host.js';
import { Lab } from '../../../src/lab/lab.js';
import { checkCredentials } from '../../../src/sim/credentials.js';
import { SoftwareSim } from '../../../src/sim/software-sim.js';
import { memorySqnStore } from '../../../src/sim/sqn.js';
import { record, SUBSCRIBER } from '../fixtures.js';
import { VirtualHost } from './host.js';
import { seededRandom, VirtualTime } from './time.js';
import { Wire } from './wire.js';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const PCSCFS = ['192.0.2.1', '192.0.2.11', '2001:db8::1'];

/** A software SIM that can be pulled out, and whose calls go through the host, to be slowed or failed there. */
function removableSim(host, credentials) {
  const card = new SoftwareSim(checkCredentials(credentials, 'test'), memorySqnStore());
  const through = (name) => async (argument) => {
    await host.call(name);
    if (!sim.isPresent) throw new ImsError('sim-absent', 'No card');
    return card[name](argument);
  };
  const sim = {
    isPresent: true,
    closed: 0,
    watchers: new Set(),
    readProfile: through('readProfile'),
    authenticate: through('authenticate'),
    watch(onChange) {
      sim.watchers.add(onChange);
      return () => sim.watchers.delete(onChange);
    },
    close: async () => void sim.closed++,
    setPresent(isPresent) {
      sim.isPresent = isPresent;
      for (const watcher of [...sim.watchers]) watcher(isPresent);
    },
  };
  return sim;
}

export async function createWorld({
  seed = 1,
  client: clientOptions = {},
  lab: labOptions = {},
  sim: credentials = SUBSCRIBER,
} = {}) {
  const time = new VirtualTime();
  const random = seededRandom(seed);
  const wire = new Wire(time, random);
  const ue = new VirtualHost('ue', wire, random, ['192.0.2.2', '2001:db8::2']);
  const core = new VirtualHost('core', wire, random, PCSCFS);
  const on = ({ clock, network, openBackend }) => ({ [HOST]: { clock, random, network, openBackend } });
  const lab = await Lab.start({ address: PCSCFS, subscribers: [SUBSCRIBER], ...labOptions, ...on(core) });
  const sim = removableSim(ue, credentials);
  const newClient = (options) => new ImsClient({ sim, pcscf: PCSCFS[0], ...options, ...on(ue) });
  return { time, random, wire, ue, core, lab, sim, newClient, client: newClient(clientOptions) };
}

export const headerOf = (text, name) => new RegExp(`^${name}: (.*)$`, 'm').exec(text)?.[1].trim();
export const headersOf = (text, name) =>
  [...text.matchAll(new RegExp(`^${name}: (.*)$`, 'gm'))].map(([, value]) => value.trim());

/** Mends Content-Length after a change to the body. */
export function withTrueLength(text) {
  return text.replace(/^Content-Length: \d+/m, `Content-Length: ${text.length - text.indexOf('\r\n\r\n') - 4}`);
}

/** A world for one test. At the test's end the client is closed, and nothing may be left. */
export async function testWorld(t, options) {
  const world = await createWorld(options);
  const { time, wire, ue, client, sim } = world;
  const sent = [];
  const isRepeat = ({ text, host }) => sent.some((earlier) => earlier.text === text && earlier.host === host);
  wire.taps.add((message) => void (isRepeat(message) || sent.push({ ...message, at: time.now })));
  const assertNothingLeft = () => assert.deepEqual({ ...ue.leftovers, ...(sim.watchers.size && { sim: 1 }) }, {});
  t.after(async () => {
    await time.finish(client.close());
    assertNothingLeft();
  });
  return Object.assign(world, {
    assertNothingLeft,
    events: record(client),
    run: (duration) => time.run(duration),
    finish: (promise) => time.finish(promise),
    /** Registers, and lets the subscription settle. */
    async register(registerOptions) {
      const registration = await time.finish(client.register(registerOptions));
      await time.run(SECOND);
      return registration;
    },
    /** The error that register() rejects with, having checked that it leaves nothing. */
    async failure() {
      const error = await time.finish(client.register()).then(
        () => assert.fail('It registered'),
        (cause) => cause,
      );
      assertNothingLeft();
      return error;
    },
    /** What a host has sent that starts like this, without retransmissions. */
    sent: (start, host = 'ue') => sent.filter((message) => message.host === host && message.text.startsWith(start)),
    /** Changes, or with null drops, each message that matches. Returns how to stop. */
    rewrite(pattern, change, times = Number.POSITIVE_INFINITY) {
      let left = times;
      const tap = (message) => {
        if (!pattern.test(message.text) || left-- <= 0) return undefined;
        const changed = change(message.text, message);
        return changed && withTrueLength(changed);
      };
      wire.taps.add(tap);
      return () => wire.taps.delete(tap);
    },
  });
}

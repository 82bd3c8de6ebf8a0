// What the tests of services share, in a virtual world.
import assert from 'node:assert/strict';
import { Sms } from '../../../src/services/sms/index.js';
import { checkCredentials } from '../../../src/sim/credentials.js';
import { SoftwareSim } from '../../../src/sim/software-sim.js';
import { memorySqnStore } from '../../../src/sim/sqn.js';
import { SUBSCRIBER } from '../fixtures.js';
import { MINUTE, testWorld } from './world.js';

export const OTHER = { ...SUBSCRIBER, imsi: '001010000000043' };
export const OTHER_NUMBER = '+15550000043';

export const bodyOf = ({ text }) => Buffer.from(text.slice(text.indexOf('\r\n\r\n') + 4), 'latin1');

/** A world whose lab has a second subscriber. */
export async function serviceWorld(t, options = {}) {
  const others = [];
  // Before the world's own hook, which checks that nothing is left.
  t.after(() => Promise.all(others.map((other) => world.finish(other.close()))));
  const world = await testWorld(t, { ...options, lab: { subscribers: [SUBSCRIBER, OTHER], ...options.lab } });
  return Object.assign(world, {
    otherClient() {
      others.push(world.newClient({ sim: new SoftwareSim(checkCredentials(OTHER, 'test'), memorySqnStore()) }));
      return others.at(-1);
    },
    async until(condition, limit = 10 * MINUTE) {
      assert(await world.time.run(limit, () => Boolean(condition())), `Never true: ${condition}`);
    },
    rejects: (promise, expected) => assert.rejects(world.finish(promise), expected),
    notices: (code) => world.events('notice').filter((notice) => notice.code === code),
  });
}

/** `before` is awaited at the start of each call, and may throw. */
export function memoryStore(entries = []) {
  const values = new Map(entries);
  const guarded =
    (name, action) =>
    async (...args) => {
      await store.before(name);
      return action(...args);
    };
  const store = {
    values,
    before: () => {},
    entries: guarded('entries', () => [...values]),
    put: guarded('put', (key, value) => void values.set(key, value)),
    delete: guarded('delete', (key) => void values.delete(key)),
  };
  return store;
}

/** SMS on a client, with lists of what it emits. */
export function smsOn(client, options) {
  const [received, reports] = [[], []];
  const store = options?.store ?? memoryStore();
  const sms = new Sms(client, { smsc: '+15555550100', store, ...options });
  sms.on('message', (message) => received.push(message)).on('report', (report) => reports.push(report));
  return { sms, store, received, reports };
}

// Calls among the faults. The device calls its own number through the lab, so both roles meet every fault.
import { ImsError } from '../../src/base/errors.js';
import { Calls } from '../../src/services/call/index.js';
import { peerSdp } from '../support/media.js';
import { MINUTE, SECOND } from '../support/virtual/world.js';
import { Violation } from './invariants.js';

const OWN_NUMBER = '+15550000042';
const ORDER = ['calling', 'incoming', 'ringing', 'active', 'ended'];
/** By then ringing, a session timer or a transaction has run out. */
const LONGEST_LOOSE_END = 15 * MINUTE;

export function simulateCalls({ client, lab, time, random, ue, wire }, track) {
  const made = [];
  const undo = [];
  const openStacks = new Set();
  const callIds = new Map();
  let isCalm = false;
  const fail = (detail) =>
    time.after(0, () => {
      throw new Violation('call', detail);
    });
  const attempt = (promise) =>
    track(promise.catch((error) => (error instanceof ImsError && error.code !== 'internal') || fail(error.stack)));

  // RTP every 20 ms would take most of the run, so the stack only describes.
  function media(call) {
    const describe = (direction) => peerSdp('RTP/AVP 8', [`a=${direction}`, `a=x-call:${call.id}`]);
    const stack = {
      createOffer: describe,
      createAnswer(offer, wanted) {
        const offered = /a=(sendrecv|sendonly|inactive)/.exec(offer)[1];
        return describe(
          { sendrecv: wanted, sendonly: wanted === 'sendrecv' ? 'recvonly' : 'inactive' }[offered] ?? offered,
        );
      },
      applyAnswer() {},
      close: () => openStacks.delete(stack) || fail('a media stack was closed twice'),
    };
    openStacks.add(stack);
    return stack;
  }
  wire.taps.add(({ text }) => {
    const id = /a=x-call:(\S+)/.exec(text)?.[1];
    if (id) callIds.set(id, /^Call-ID: (\S+)/m.exec(text)[1]);
  });

  const later = (delays, action) => time.after(random.pick(delays), () => time.now >= ue.asleepUntil && action());
  const calls = new Calls(client, {
    media,
    sessionExpires: random.pick([90, 300]),
    preconditions: random.chance(0.7),
    maxCalls: 4,
  });
  function watch(call) {
    let state = call.state;
    made.push(call);
    call.on('state', (next) => {
      if (ORDER.indexOf(next) <= ORDER.indexOf(state)) fail(`it went from ${state} to ${next}`);
      state = next;
    });
    call.on('transfer', (request) => (random.chance(0.7) ? attempt(request.accept().then(watch)) : request.decline()));
    void call.ended.then(({ error }) => error?.code === 'internal' && fail(error.stack));
    return call;
  }
  calls.on('incoming', (call) => {
    watch(call);
    if (isCalm) attempt(call.answer());
    else if (random.chance(0.9)) later([0, 0, 15, 5 * SECOND], () => attempt(call.answer()));
  });

  function act() {
    const call = random.pick(calls.all);
    if (!call || (calls.all.length < 3 && random.chance(0.2))) return attempt(calls.dial(OWN_NUMBER).then(watch));
    const action = random.pick([
      () => call.hold(),
      () => call.resume(),
      () => Promise.all(calls.all.map((each) => (each.isHeld ? each.resume() : each.hold()))),
      () => call.transfer(OWN_NUMBER),
      () => call.hangUp(),
    ]);
    return attempt(action());
  }

  return {
    stir() {
      const method = random.pick(['INVITE', 'PRACK', 'UPDATE', 'BYE', 'BYE', 'REFER']);
      const action = random.pick(['silence', 'silence', { status: 481 }, { status: 491 }, { status: 500 }]);
      undo.push(lab.inject({ method, action, times: random.pick([1, 2]) }));
      for (let count = random.between(1, 6); count > 0; count--) {
        later([0, 30, 200, SECOND, 30 * SECOND], () => isCalm || client.state === 'closed' || act());
      }
    },

    /** No half of a call outlives the other, and a new call works. */
    async expectRecovery() {
      isCalm = true;
      for (const callOff of undo) callOff();
      await time.run(LONGEST_LOOSE_END);
      for (const call of calls.all) {
        const ends = calls.all.filter(({ id }) => callIds.get(id) === callIds.get(call.id));
        if (call.state !== 'active' || ends.length !== 2)
          throw new Violation('call', `${ends.length} end is ${call.state}`);
      }
      await time.finish(Promise.all(calls.all.map((call) => call.hangUp())));
      const call = watch(await time.finish(calls.dial(OWN_NUMBER)));
      await time.finish(call.answered.then(() => call.hold()));
    },

    expectAllEnded() {
      const open = made.filter(({ state }) => state !== 'ended').length + calls.all.length + openStacks.size;
      if (open > 0) throw new Violation('leak', `${open} calls or media stacks are open after close()`);
    },
  };
}

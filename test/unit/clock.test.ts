import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SystemClock } from '../../src/base/system-clock.js';

function machine(t) {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const time = { monotonic: 0, calendar: 1e12, sinceBoot: 5000, onResume: undefined };
  const clock = new SystemClock({
    monotonic: () => time.monotonic,
    calendar: () => time.calendar,
    sinceBoot: () => time.sinceBoot,
    watchResume(onResume) {
      time.onResume = onResume;
      return () => (time.onResume = undefined);
    },
  });
  const advance = (duration, ...sources) => {
    for (const source of sources) time[source] += duration;
    t.mock.timers.tick(sources.includes('monotonic') ? duration : 0);
  };
  const fired = [];
  return {
    clock,
    time,
    fired,
    set: (delay) => clock.after(delay, () => fired.push(clock.now())),
    run: (duration) => advance(duration, 'monotonic', 'calendar', 'sinceBoot'),
    suspend: (duration) => advance(duration, 'calendar', 'sinceBoot'),
    step: (duration) => advance(duration, 'calendar'),
  };
}

test('time spent suspended counts, and timers catch up on resume', (t) => {
  const { clock, time, fired, set, run, suspend } = machine(t);
  set(60_000);
  set(600_000);
  suspend(100_000);
  assert.equal(clock.now(), 100_000);
  time.onResume();
  run(1);
  assert.deepEqual(fired, [100_001]);
  run(499_999);
  assert.deepEqual(fired, [100_001, 600_000]);
});

test('a step of the calendar clock, either way, changes nothing', (t) => {
  const { clock, time, fired, set, run, step } = machine(t);
  set(60_000);
  for (const jump of [86_400_000, -1e11]) {
    step(jump);
    time.onResume();
    run(20_000);
  }
  assert.deepEqual([clock.now(), fired], [40_000, []]);
  run(20_000);
  assert.deepEqual(fired, [60_000]);
});

test('a timer longer than setTimeout can hold does not fire early, and the last one stops the watch', async (t) => {
  const { time, fired, set, run } = machine(t);
  set(2 ** 32);
  run(2 ** 31);
  assert.deepEqual(fired, []);
  run(2 ** 31);
  await null;
  assert.deepEqual([fired, time.onResume], [[2 ** 32], undefined]);
});

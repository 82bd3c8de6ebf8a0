// The example softphone's buffer in front of the speaker.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PlayoutBuffer } from '../../examples/softphone/renderer/playout-buffer.js';

/** At 1000 samples a second, each a millisecond. They are numbered from 1. */
function counting() {
  const buffer = new PlayoutBuffer(1000);
  let last = 0;
  return {
    write: (length) => buffer.write(Int16Array.from({ length }, () => ++last)),
    read(length) {
      const output = new Float32Array(length).fill(1);
      buffer.read(output);
      return [...output].map((sample) => sample * 0x8000);
    },
  };
}

test('it waits for 60 ms at the start and after running dry, and loses nothing', () => {
  const { write, read } = counting();
  write(40);
  assert.deepEqual(read(2), [0, 0]);
  write(20);
  assert.equal(read(59).at(-1), 59);
  assert.deepEqual(read(2), [0, 0]);
  write(20);
  assert.deepEqual(read(2), [0, 0]);
  write(40);
  assert.deepEqual(read(2), [60, 61]);
});

test('after a stall it skips to the newest audio', () => {
  const { write, read } = counting();
  write(300);
  assert.deepEqual(read(1), [1]);
  write(700);
  assert.deepEqual(read(2), [941, 942]);
});

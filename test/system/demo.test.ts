import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertNothingLeft, demo } from '../support/hosts.js';

test("the demo registers over the kernel's ESP and prints the ladder", async () => {
  const { status, stdout, stderr } = await demo([]);
  assert.equal(status, 0, stderr);
  assert.match(stdout, /--- REGISTER -+>.*\n.*<-- 401 Unauthorized -+\|.*\n.*4 SAs installed in the kernel/);
  assert.match(
    stdout,
    /=== REGISTER =+>.*in ESP.*Registered as .*NOTIFY.*SMS from .*INVITE.*A tone came back.*BYE.*De-registered\n/s,
  );
  assertNothingLeft();
});

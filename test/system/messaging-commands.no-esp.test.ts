// The commands, between two subscribers of the lab.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { hex, IMSI, SUBSCRIBER } from '../support/fixtures.js';
import { CLI, createHosts, IPV4, startLab, until } from '../support/hosts.js';

const OTHER = { ...SUBSCRIBER, imsi: '001010000000043' };
const TO = '+15550000043';
const SMSC = ['--smsc', '+15555550100'];

test('message, sms send, sms listen and ussd', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { subscribers: [SUBSCRIBER, OTHER], ipsec: { backend: 'userspace' } });
  const otherFile = join(hosts.folder, 'other.json');
  writeFileSync(otherFile, JSON.stringify(OTHER));
  const as =
    (sim) =>
    (...args) =>
      hosts.start(process.execPath, [CLI, ...args, '--sim', sim, '--pcscf', IPV4.pcscf], { stdio: 'pipe' });
  const [ann, bob] = [as(hosts.simFile), as(otherFile)];
  const prints = (command, pattern) => until(() => pattern.test(command.stdout), `${pattern} in ${command.stderr}`);
  const ends = async (command, expected, pattern) => {
    const { status, stdout, stderr } = await command.done;
    assert.equal(status, expected, stderr);
    assert.match(expected === 0 ? stdout : stderr, pattern);
  };
  const interrupt = (command) => command.child.kill('SIGINT') && ends(command, 0, /de-?registered/i);

  await t.test('message', async () => {
    const listener = bob('message', '--json');
    await prints(listener, /"registered"/);
    const file = join(hosts.folder, 'note.txt');
    const bytes = hex('fffee9000d000a00');
    writeFileSync(file, bytes);
    await ends(ann('message', TO, 'Grüße'), 0, /^Delivered$/m);
    await ends(
      ann('message', TO, '--file', file, '--type', 'text/plain;charset=utf-16', '--anonymous'),
      0,
      /^Delivered$/m,
    );
    await ends(ann('message', TO, '--file', file, '--type', 'text/plain'), 2, /not UTF-8: name its charset/);
    await interrupt(listener);
    const [first, second] = listener.events().filter(({ event }) => event === 'message');
    assert.deepEqual([first.from.number, first.text], ['+15550000042', 'Grüße']);
    assert.deepEqual([second.from.uri, second.text, second.body], [undefined, 'é\r\n', bytes.toString('base64')]);
    await ends(ann('message', TO, 'Hi'), 1, /not-delivered.*480/);
    await ends(ann('message', TO), 2, /either a text or --file/);
    await ends(ann('message', TO, '--file', `${file}.absent`), 2, /note\.txt\.absent \(ENOENT\)/);
    await ends(ann('message', '--file', file), 2, /needs a recipient/);
  });

  await t.test('sms', async () => {
    await ends(ann('sms', 'send', TO, '00ff', '--hex', ...SMSC), 0, /^Sent in 1 part$/m);
    const listener = bob('sms', 'listen');
    await prints(listener, /From \+15550000042: data 00ff$/m);
    const text = `\x1b[2J${'😀'.repeat(40)}`;
    await ends(ann('sms', 'send', TO, text, '--status-report', ...SMSC), 0, /2 parts\n(SMS \d+ to \S+ delivered\n){2}/);
    await prints(listener, /: "\\u001b\[2J(😀){40}"$/m);
    await interrupt(listener);

    const again = bob('sms', 'listen', '--all', '--remove');
    await prints(again, /data 00ff\n.*😀"\n(.*\n)*Registered/);
    await interrupt(again);
    const last = bob('sms', 'listen', '--all');
    await prints(last, /^Registered/);
    await interrupt(last);
    await ends(ann('sms', 'send', TO, 'Hi'), 1, /smsc-unknown/);
  });

  await t.test('an interrupt ends the wait for the network, and is a failure', async () => {
    await lab.inject({ method: 'MESSAGE', action: { status: 202 } });
    const sender = ann('sms', 'send', TO, 'Hi', '--trace', ...SMSC);
    await prints(sender, /202 /);
    sender.child.kill('SIGINT');
    await ends(sender, 1, /\[aborted\]/);
    assert.deepEqual(await lab.bindings(), []);
  });

  await t.test('ussd', async () => {
    const menu = ann('ussd', '*100#', '9');
    await prints(menu, /No such choice/);
    menu.child.stdin.write('2\n');
    await ends(menu, 0, /^1 Balance\n2 My number\n.*^Your number is \+15550000042$/ms);
    await ends(ann('ussd', '*999#'), 1, /ussd-failed/);

    const waiting = ann('ussd');
    waiting.child.stdin.end('Yes\n');
    await prints(waiting, /Registered/);
    assert.equal(await lab.sendUssd(IMSI, 'Agree?', { expectsReply: true }), 'Yes');
    await ends(waiting, 0, /^Agree\?$/m);
  });
});

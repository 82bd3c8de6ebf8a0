// Debian's baresip as the other phone, in the core's namespace, driven through its ctrl_tcp module.
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { ACCOUNT } from './fixtures.js';
import { IPV4, until } from './hosts.js';

/** Calls back with the JSON in each netstring. */
function readNetstrings(socket, onValue) {
  let pending = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    for (let colon = pending.indexOf(':'); colon >= 0; colon = pending.indexOf(':')) {
      const end = colon + 1 + Number(pending.toString('latin1', 0, colon));
      if (pending.length <= end) return;
      onValue(JSON.parse(pending.toString('utf8', colon + 1, end)));
      pending = pending.subarray(end + 1);
    }
  });
}

/**
 * Resolves once `user`@example.org is registered with the proxy of kamailio-proxy.cfg. `account` is further account
 * parameters, such as `;answermode=auto`. `modules` are named without `.so`. Each baresip needs a `port` of its own,
 * and takes the next one too.
 */
export async function startBaresip(hosts, options = {}) {
  const { user = 'bob', account = '', modules = ['g711'], config = [], contacts = [], port = 5080 } = options;
  const folder = join(hosts.folder, `baresip-${port}`);
  const uri = `sip:${user}@example.org`;
  const controlPort = port + 10_000;
  const write = (name, lines) => writeFileSync(join(folder, name), `${lines.join('\n')}\n`);
  mkdirSync(folder);
  write('accounts', [`<${uri}>;outbound="sip:${IPV4.pcscf}";auth_pass="${ACCOUNT.password}";regint=600${account}`]);
  write(
    'contacts',
    contacts.map((contact) => `<${contact}>`),
  );
  // Of two lines with one name, baresip takes the first.
  write('config', [
    ...config,
    `sip_listen ${IPV4.pcscf}:${port}`,
    `ctrl_tcp_listen ${IPV4.pcscf}:${controlPort}`,
    'net_interface core0',
    'module_path /usr/lib/baresip/modules',
    // It prints the messages that it gets only through stdio.
    ...['stdio', ...modules].map((name) => `module ${name}.so`),
    ...['account', 'contact', 'menu', 'ctrl_tcp'].map((name) => `module_app ${name}.so`),
  ]);
  const baresip = hosts.core.start('stdbuf', ['-o0', 'baresip', '-4', '-f', folder], { stdio: 'pipe' });
  // Asked to stop, it would first wait for its peers, which may have gone.
  hosts.onCleanup(() => baresip.child.kill('SIGKILL'));
  const output = () => baresip.stdout + baresip.stderr;
  await until(() => {
    if (baresip.status !== undefined) throw new Error(`baresip exited:\n${output()}`);
    return /200 OK.*binding/.test(output());
  }, 'baresip to register');

  const received = [];
  const socket = connect(controlPort, IPV4.pcscf);
  hosts.onCleanup(() => socket.destroy());
  readNetstrings(socket, (value) => received.push(value));
  const events = (type) => received.filter((value) => value.event && (!type || value.type === type));
  let commands = 0;
  return {
    uri,
    folder,
    /** All that it has printed. */
    output,
    /** Those so far, or those of one type such as `CALL_ESTABLISHED`. */
    events,
    /** Waits until there are `count` of a type, and resolves with the last. */
    event: (type, count = 1) => until(() => events(type)[count - 1], `${type} from baresip`),
    /** Such as `dial`, `accept` or `hangup`. Resolves with what it answers. */
    async command(command, params) {
      const token = String(++commands);
      const json = JSON.stringify({ command, params, token });
      socket.write(`${Buffer.byteLength(json)}:${json},`);
      const { ok, data } = await until(() => received.find((value) => value.token === token), `baresip's ${command}`);
      if (!ok) throw new Error(`baresip refused ${command}: ${data}`);
      return data;
    },
  };
}

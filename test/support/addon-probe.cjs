// Run in an installed package by any Node: passes a datagram through the addon, and says which build that was.
const { createSocket } = require('node:dgram');
const { createRequire } = require('node:module');
const { relative, resolve } = require('node:path');

const load = createRequire(resolve('package.json'))('node-gyp-build');
const addon = load('native');
const fd = addon.openSocket('udp', { address: '127.0.0.1', port: 0 }, {});
const socket = createSocket('udp4').bind(0, '127.0.0.1', () => {
  const local = { address: '127.0.0.1', port: socket.address().port };
  let refusal;
  try {
    addon.openSocket('udp', local, {});
  } catch (error) {
    refusal = error.code;
  }
  socket.on('message', (_, peer) => socket.send('ping', peer.port, peer.address));
  addon.startConnect(fd, local);
  require('node:fs').writeSync(fd, 'hello');
  const stop = addon.watch(fd, 'readable', () => {
    const buffer = Buffer.alloc(16);
    const [length, from] = addon.receiveFrom(fd, buffer);
    const { arch, version } = process;
    const build = relative('.', load.resolve('native'));
    console.log(JSON.stringify({ arch, version, build, received: buffer.toString('utf8', 0, length), from, refusal }));
    stop();
    socket.close();
  });
});

// A machine for the client or the lab to run on: its clock, sockets and SA table. It does no cryptography.
import { retransmit, VirtualConnection } from './connection.js';
import { keyOf, systemError } from './wire.js';

const fingerprint = (keys) =>
  Object.values(keys)
    .map((part) => part.toString(Buffer.isBuffer(part) ? 'hex' : undefined))
    .join();

class VirtualPort {
  errors = 0;
  connectStartedAt;

  constructor(host, local, events, { peer, secure, isProtected = false }) {
    Object.assign(this, { host, local, events, peer, secure, isProtected });
  }

  forgetPeer() {
    this.peer = undefined;
  }

  send(original, to) {
    const { wire } = this.host;
    const failure = this.host.failureOf('send');
    const report = (error) => {
      this.errors++;
      this.events.undeliverable(to, error);
    };
    if (failure) return queueMicrotask(() => report(failure));
    const bytes = wire.tap(original, this, to, 'udp');
    const arrive = (target) => {
      if (target && (!target.peer || keyOf(target.peer) === keyOf(this.local)))
        target.events.datagram?.(bytes, this.local);
      else if (this.peer && this.isOpen) report(systemError('ECONNREFUSED'));
    };
    if (bytes) wire.carry(this, to, arrive);
    // A copy is let past ESP's replay window, so that SIP has to cope with it.
    if (bytes && wire.random.chance(wire.duplication)) wire.carry(this, to, arrive);
  }

  get isOpen() {
    return this.host.ports.get(keyOf(this.local)) === this;
  }

  async connect(to, signal) {
    const { host } = this;
    this.connectStartedAt = host.clock.now();
    await host.call('connect');
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const finish = (settle) => {
        if (!host.attempts.delete(finish)) return;
        stop();
        settle();
      };
      const fail = (code) => finish(() => reject(systemError(code)));
      const arrive = (target) => {
        if (!target?.events.connection || target.host.tcp === 'refused') return fail('ECONNREFUSED');
        if (target.host.tcp === 'filtered') return;
        finish(() => {
          const [near, far] = [new VirtualConnection(this, to), new VirtualConnection(target, this.local)];
          [near.peer, far.peer] = [far, near];
          target.events.connection(far);
          resolve(near);
        });
      };
      host.attempts.add(finish);
      const stop = retransmit(
        host.wire.time,
        () => host.wire.carry(this, to, arrive),
        () => fail('ETIMEDOUT'),
      );
      signal.addEventListener('abort', () => fail('ABORT_ERR'));
    });
  }

  close() {
    if (!this.isOpen) throw new Error('A port was closed twice');
    this.host.ports.delete(keyOf(this.local));
  }
}

export class VirtualHost {
  ports = new Map();
  connections = new Set();
  attempts = new Set();
  saSets = new Set();
  timers = new Set();
  watchers = new Set();
  backends = 0;
  #nextPort = 40_000;
  names = new Map();
  mtu = 1500;
  isLinkUp = true;
  /** What it does with a SYN: `open`, `refused` or `filtered`. */
  tcp = 'open';
  asleepUntil = 0;
  /** Given the name of each system call. It may return an error for the call to fail with. */
  failureOf = (_call) => undefined;
  /** Milliseconds that a call takes. */
  callTime = () => 0;

  constructor(name, wire, random, addresses) {
    Object.assign(this, { name, wire, random, addresses });
    wire.hosts.push(this);
  }

  clock = {
    now: () => this.wire.time.now,
    date: () => new Date(Date.UTC(2030, 0) + this.wire.time.now),
    after: (delay, action) => {
      const { time } = this.wire;
      const fire = () => {
        if (time.now < this.asleepUntil) pending = time.after(this.asleepUntil - time.now, fire);
        else if (this.timers.delete(timer)) action();
      };
      let pending = time.after(delay, fire);
      const timer = { cancel: () => this.timers.delete(timer) && pending.cancel() };
      this.timers.add(timer);
      return timer;
    },
  };

  network = {
    dns: () => ({
      addresses: async (name) => this.#lookUp(name, /^[\d.]+$|:/.test(name) ? [name] : undefined),
      naptr: (name) => this.#lookUp(`NAPTR ${name}`),
      srv: (name) => this.#lookUp(`SRV ${name}`),
      cancel() {},
    }),
    route: async (to, wanted) => {
      await this.call('route');
      const isOfFamily = (address) => address.includes(':') === to.address.includes(':');
      const localAddress = this.addresses.find((address) => isOfFamily(address) && address === (wanted ?? address));
      if (!localAddress || !this.isLinkUp) throw systemError('ENETUNREACH');
      return { localAddress, mtu: this.mtu, interfaceName: 'eth0' };
    },
    openPort: (local, events, peer) => this.#openPort(local, events, { peer }),
    openDatagramPort: async (local, listener, willPoll) => {
      const waiting = [];
      const datagram = willPoll ? (...details) => waiting.push([...details, this.clock.now()]) : listener;
      const port = await this.#openPort(local, { datagram, undeliverable() {} }, {});
      const poll = () => {
        while (waiting.length > 0) {
          const [bytes, from, at] = waiting.shift();
          listener(bytes, from, this.clock.now() - at);
        }
      };
      const closePort = port.close.bind(port);
      const close = () => {
        waiting.length = 0;
        closePort();
      };
      return Object.assign(port, willPoll && { poll, close });
    },
    // The wire shows what is inside TLS, and no certificate is checked.
    openSecurePort: ({ localAddress: address, transport: secure }) =>
      this.#openPort({ address, port: this.#nextPort++ }, {}, { secure }),
    listenSecurely: (local, events, secure) => this.#openPort(local, events, { secure }),
    watch: (onChange) => {
      this.watchers.add(onChange);
      return () => this.watchers.delete(onChange);
    },
  };

  openBackend = async ({ localAddress: address }) => {
    await this.call('openBackend');
    this.backends++;
    return {
      name: 'virtual',
      openPort: (port, events) => this.#openPort({ address, port }, events, { isProtected: true }),
      install: (sas, lifetime, onLost) => this.#install(sas, lifetime, onLost),
      close: () => this.backends--,
    };
  };

  async call(name) {
    const delay = this.callTime();
    if (delay > 0) await new Promise((resolve) => this.clock.after(delay, resolve));
    const failure = this.failureOf(name);
    if (failure) throw failure;
  }

  isReachable(address) {
    return this.isLinkUp && this.addresses.includes(address) && this.wire.time.now >= this.asleepUntil;
  }

  change(changes) {
    Object.assign(this, changes);
    for (const watcher of [...this.watchers]) watcher();
  }

  /** The newest SA between two ports, or with `match` the one that can open that SA's packets. */
  findSa(direction, local, remote, match) {
    const fits = (sa) =>
      sa.direction === direction &&
      sa.local.port === local.port &&
      sa.remote.port === remote.port &&
      sa.local.address === local.address &&
      sa.remote.address === remote.address &&
      (!match || (sa.spi === match.spi && sa.fingerprint === match.fingerprint));
    return [...this.saSets].flatMap(({ sas }) => sas).findLast(fits);
  }

  /** As `ip xfrm state flush` would. */
  flushSas() {
    for (const set of [...this.saSets]) set.lose();
  }

  /** What is still held, by kind. */
  get leftovers() {
    const { ports, connections, attempts, saSets, timers, watchers } = this;
    const counts = Object.entries({ ports, connections, attempts, saSets, timers, watchers }).map(
      ([kind, { size }]) => [kind, size],
    );
    return Object.fromEntries([...counts, ['backends', this.backends]].filter(([, count]) => count !== 0));
  }

  async #lookUp(key, found = this.names.get(key)) {
    await this.call('resolve');
    if (!found) throw systemError('ENOTFOUND');
    return found;
  }

  async #openPort(local, events, options) {
    await this.call('openPort');
    if (this.ports.has(keyOf(local))) throw systemError('EADDRINUSE');
    if (!this.addresses.includes(local.address)) throw systemError('EADDRNOTAVAIL');
    const port = new VirtualPort(this, local, events, options);
    this.ports.set(keyOf(local), port);
    return port;
  }

  async #install(sas, lifetime, onLost) {
    await this.call('install');
    let expiry;
    const remove = () => {
      expiry?.cancel();
      return this.saSets.delete(set);
    };
    const set = {
      sas: sas.map((sa) => ({ ...sa, fingerprint: fingerprint(sa.keys) })),
      lose: () => remove() && onLost(),
    };
    const setLifetime = (seconds) => {
      expiry?.cancel();
      set.expiresAt = this.clock.now() + seconds * 1000;
      if (this.saSets.has(set)) expiry = this.clock.after(seconds * 1000, set.lose);
    };
    this.saSets.add(set);
    setLifetime(lifetime);
    return {
      setLifetime: async (seconds) => {
        await this.call('setLifetime');
        setLifetime(seconds);
      },
      remove: async () => {
        set.lose = remove;
        expiry?.cancel();
        // If the call fails, only the hard lifetime is left to remove the SAs.
        const kernelExpiry = this.wire.time.after(Math.max(0, set.expiresAt - this.clock.now()), remove);
        await this.call('remove');
        kernelExpiry.cancel();
        remove();
      },
    };
  }
}

export const keyOf = ({ address, port }) => `${address}:${port}`;
export const systemError = (code) => Object.assign(new Error(code), { code });

/** Carries packets between virtual hosts, badly if asked to. */
export class Wire {
  hosts = [];
  loss = 0;
  duplication = 0;
  jitter = 0;
  /** Each sees every SIP message as it is sent, and may return other text for it, or null to drop it. */
  taps = new Set();

  constructor(time, random) {
    this.time = time;
    this.random = random;
  }

  /** The bytes to send, after the taps. */
  tap(bytes, port, to, transport) {
    let text = bytes.toString('latin1');
    for (const tap of this.taps) {
      const changed = tap({
        text,
        from: port.local,
        to,
        transport,
        protected: port.isProtected || !!port.secure,
        host: port.host.name,
      });
      if (changed === null) return undefined;
      text = changed ?? text;
    }
    return Buffer.from(text, 'latin1');
  }

  /** Sends one packet from a port. `arrive` gets the port that takes it, or undefined if that is closed. */
  carry(port, to, arrive) {
    const from = port.local;
    const sa = port.isProtected ? port.host.findSa('out', from, to) : undefined;
    if ((port.isProtected && !sa) || !port.host.isReachable(from.address) || this.random.chance(this.loss)) return;
    this.time.after(10 + this.random.fraction() * this.jitter, () => {
      const host = this.hosts.find((candidate) => candidate.isReachable(to.address));
      const target = host?.ports.get(keyOf(to));
      const isAdmitted = sa ? host?.findSa('in', to, from, sa) : !target?.isProtected;
      if (host && isAdmitted) arrive(target);
    });
  }
}

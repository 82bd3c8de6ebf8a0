import type { Clock, Timer } from '../base/clock.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import { type Random, randomFraction } from '../base/random.js';
import type { Hop } from './sip-port.js';
import { bindingRequest, bindingResponse, mappedEndpoint, sameTransaction, TRANSACTION_ID_LENGTH } from './stun.js';

const PING = Buffer.from('\r\n\r\n');
const PONG = Buffer.from('\r\n');
/** Milliseconds to wait after each try: RFC 5626 4.4.1, and RFC 8489 6.2.1. */
const PING_WAITS = [10_000];
const STUN_WAITS = [500, 1000, 2000, 4000, 8000, 16_000, 8000];

export interface KeepAliveOptions {
  clock: Clock;
  random: Random;
  hop: Hop;
  /** The most between two. */
  seconds: number;
  /** Whether the peer has said that it answers. If not, empty lines go and nothing is expected (RFC 5626 8). */
  isAgreed: boolean;
  /** Where the peer last saw us, if that is known. */
  mapped?: Endpoint;
  onFailure(error: ImsError): void;
}

/** Keeps a NAT's mapping open, and finds out when it has gone: STUN over UDP, and CRLF on a connection. */
export class KeepAlive {
  private timer?: Timer;
  private awaited?: Buffer;
  private mapped?: Endpoint;

  constructor(private readonly options: KeepAliveOptions) {
    this.mapped = options.mapped;
    options.hop.port.onKeepAlive = (what, from) => sameEndpoint(from.remote, options.hop.remote) && this.receive(what);
    this.rest();
  }

  stop(): void {
    this.timer?.cancel();
    this.options.hop.port.onKeepAlive = undefined;
  }

  private rest(): void {
    const { clock, random, seconds, hop, isAgreed } = this.options;
    this.awaited = undefined;
    this.timer?.cancel();
    this.timer = clock.after(seconds * (800 + 200 * randomFraction(random)), () => {
      if (!isAgreed) {
        hop.port.send(PING, hop.remote, hop.transport);
        this.rest();
      } else if (hop.transport === 'udp') this.ask(bindingRequest(random.bytes(TRANSACTION_ID_LENGTH)), STUN_WAITS);
      else this.ask(PING, PING_WAITS);
    });
  }

  private ask(request: Buffer, [wait, ...later]: readonly number[]): void {
    const { clock, hop } = this.options;
    if (wait === undefined) {
      this.fail(`${formatEndpoint(hop.remote)} has stopped answering keep-alives`);
      return;
    }
    this.awaited = request;
    hop.port.send(request, hop.remote, hop.transport);
    this.timer = clock.after(wait, () => this.ask(request, later));
  }

  private receive(answer: Buffer | number): void {
    if (typeof answer === 'number') {
      if (this.awaited === PING) this.rest();
      return;
    }
    if (!this.awaited || !sameTransaction(answer, this.awaited)) return;
    const now = mappedEndpoint(answer);
    this.mapped ??= now;
    if (!now || !this.mapped) this.fail('The P-CSCF refused a STUN keep-alive');
    else if (sameEndpoint(now, this.mapped)) this.rest();
    else this.fail(`The NAT has moved this device from ${formatEndpoint(this.mapped)} to ${formatEndpoint(now)}`);
  }

  private fail(message: string): void {
    this.stop();
    this.options.onFailure(new ImsError('flow-failed', message));
  }
}

/** The server's side, as a port's `onKeepAlive`. */
export function answerKeepAlive(what: Buffer | number, { port, remote, transport }: Hop): void {
  const isPing = typeof what === 'number' && what >= PING.length && transport !== 'udp';
  const answer = typeof what === 'number' ? isPing && PONG : bindingResponse(what, remote);
  if (answer) port.send(answer, remote, transport);
}

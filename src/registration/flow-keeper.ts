import type { Clock, Timer } from '../base/clock.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import { urisIn } from '../sip/fields.js';
import type { SipResponse } from '../sip/message.js';
import { parseSeconds } from '../sip/syntax.js';
import type { SipTimers } from '../sip/timers.js';
import { type Flow, sameLeg } from '../transport/flow.js';
import { KeepAlive } from '../transport/keep-alive.js';
import { natAddressOf, seenFrom } from '../transport/nat.js';
import { isSecure } from '../transport/network.js';
import type { Hop } from '../transport/sip-port.js';
import { confirmsOutbound } from './replies.js';

export interface FlowKeeperOptions {
  clock: Clock;
  random: Random;
  timers: SipTimers;
  /** As the application set it. */
  keepAlive?: number | false;
  /** The one in use, while registered. */
  flow(): Flow | undefined;
  /** Sends a request to the P-CSCF, and says whether anything came back. */
  probe(flow: Flow): Promise<boolean>;
  /** A refresh would mend the flow, or show that it has gone. */
  onDoubt(): void;
  onLost(error: ImsError): void;
}

/** A P-CSCF that keeps closing the idle connection gets it back no more often than this. */
const RECONNECT_INTERVAL = 30_000;
/** Seconds. RFC 5626 4.4.1 and 4.4.2. */
const DEFAULT_KEEP_ALIVE = { datagram: 29, stream: 120 };
const KEEP_ALIVES_PER_PROBE = 6;

/** Keeps the way open by which the P-CSCF reaches us, between one REGISTER and the next. */
export class FlowKeeper {
  private keepAlive?: KeepAlive;
  private probing?: Timer;
  /** Undefined until the first probe has ended. */
  private answersProbes?: boolean;
  private reconnect?: Timer;
  private nextReconnectAt = 0;
  private stopped = false;

  constructor(private readonly options: FlowKeeperOptions) {}

  /** After each 2xx to a REGISTER that went over `flow`: TS 24.229 5.1.1.2.1 h, K.2.1.2.2.1 and K.2.1.5. */
  keepOpen(flow: Flow, response: SipResponse): void {
    const { clock, random, keepAlive: wanted, onLost } = this.options;
    const { via, headers } = response;
    this.keepAlive?.stop();
    const flowTimer = parseSeconds(headers.get('Flow-Timer'));
    const keep = parseSeconds(via.parameters.get('keep'));
    // Without a NAT, waking the radio would gain nothing.
    if (this.stopped || wanted === false || !(wanted || flowTimer || natAddressOf(response))) return;
    const isEdgeProxy = /;ob(;|$)/i.test(urisIn(headers, 'Path').at(-1) ?? '');
    // A large REGISTER went by TCP, and then that connection is the flow.
    const transport =
      via.transport === 'UDP' || (flow.isInEsp && flow.transport === 'udp') ? 'udp' : flow.client.port.stream;
    const asked = [wanted, flowTimer, keep].filter((seconds): seconds is number => !!seconds);
    this.keepAlive = new KeepAlive({
      clock,
      random,
      hop: flow.hopBy(transport),
      seconds: asked.length > 0 ? Math.min(...asked) : DEFAULT_KEEP_ALIVE[transport === 'udp' ? 'datagram' : 'stream'],
      isAgreed: keep !== undefined || confirmsOutbound(response) || isEdgeProxy,
      mapped: via.parameters.get('rport') ? seenFrom(response) : undefined,
      onFailure: onLost,
    });
  }

  /**
   * ESP in UDP has keep-alives of its own, every `seconds`. They get no answer, so only a request shows that the NAT
   * has forgotten us. A P-CSCF that ignores the first such request gets no more.
   */
  watchTunnel(seconds: number): void {
    const { clock, flow, probe, onDoubt } = this.options;
    this.probing?.cancel();
    if (this.stopped || this.answersProbes === false) return;
    this.probing = clock.after(KEEP_ALIVES_PER_PROBE * seconds * 1000, async () => {
      const probed = flow();
      const isAnswered = probed !== undefined && (await probe(probed));
      // After a rollover, its silence proves nothing.
      const counts = probed === flow() && !this.stopped;
      if (counts) this.answersProbes ??= isAnswered;
      if (counts && !isAnswered) onDoubt();
      else this.watchTunnel(seconds);
    });
  }

  /** A P-CSCF may send its requests only down the connection that we opened, so that one is kept up. */
  onDisconnect(hop: Hop): void {
    const { clock, timers, onDoubt, onLost } = this.options;
    const flow = this.options.flow();
    if (this.stopped) return;
    if (isSecure(hop.transport)) {
      // TS 33.203 O.2.2: the registration is bound to this TLS session.
      onLost(
        new ImsError(
          'connection-lost',
          `The ${hop.transport.toUpperCase()} connection to ${formatEndpoint(hop.remote)} closed`,
        ),
      );
      return;
    }
    if (flow?.transport !== 'tcp' || !sameLeg(hop, flow.client)) return;
    this.reconnect?.cancel();
    this.reconnect = clock.after(Math.max(timers.t1, this.nextReconnectAt - clock.now()), () => {
      this.nextReconnectAt = clock.now() + RECONNECT_INTERVAL;
      const doubt = (): void => void (flow === this.options.flow() && onDoubt());
      // Without SAs, only a REGISTER tells the P-CSCF whose the new connection is.
      if (!flow.isInEsp) doubt();
      else if (flow === this.options.flow()) hop.port.connect(hop.remote).catch(doubt);
    });
  }

  stop(): void {
    this.stopped = true;
    this.keepAlive?.stop();
    this.probing?.cancel();
    this.reconnect?.cancel();
  }
}

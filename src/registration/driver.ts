import type { SecurityChange } from '../access/mechanism.js';
import type { MechanismName } from '../access/mechanisms.js';
import type { Timer } from '../base/clock.js';
import { type Notice, toImsError } from '../base/errors.js';
import { randomFraction } from '../base/random.js';
import { transactionTimeout } from '../sip/timers.js';
import type { Passage } from '../transport/sip-endpoint.js';
import { Attempt } from './attempt.js';
import { deadlineOf, idleMachine, step } from './machine/machine.js';
import { barredPcscfs } from './machine/pcscf-choice.js';
import type { Effect, Event, Machine, Report, Rules, State } from './machine/types.js';
import { type Session, timersOf } from './session.js';
import type { Settings } from './settings.js';
import { watchSim } from './sim-link.js';

export interface DriverOutput {
  report(report: Report): void;
  onPassage(passage: Passage): void;
  onSecurityChange(change: SecurityChange): void;
}

/** A driver's place among the flows of one device. */
export interface FlowRole {
  regId?: number;
  others(): readonly Driver[];
}

/** In T1: room for a challenge and a retransmission or two. */
const DEREGISTER_PATIENCE = 8;

/** Feeds the state machine its events, one at a time, and carries out its effects. */
export class Driver {
  private machine: Machine;
  private readonly inbox: { event: Event; onTurn?: () => boolean }[] = [];
  private isStepping = false;
  private wake?: { at: number; timer: Timer };
  private attempt?: Attempt;
  private lingering?: Attempt;
  private cleanup: Promise<unknown> = Promise.resolve();
  private stopWatching?: () => void;
  private readonly notify = (notice: Notice): void => this.output.report({ type: 'notice', notice });

  constructor(
    private readonly settings: Settings,
    private readonly output: DriverOutput,
    readonly role: FlowRole,
  ) {
    this.machine = idleMachine(settings);
  }

  /** As of the last step. */
  get state(): State {
    return this.machine.state;
  }

  /** Timers run late after a suspend. */
  catchUp(): void {
    if (!this.isStepping && this.isTickDue()) this.dispatch({ type: 'tick' });
  }

  get session(): Session | undefined {
    return this.attempt?.session;
  }

  /** Resolves when all that has been given up so far is gone. */
  async released(): Promise<void> {
    await this.cleanup;
  }

  /** An event from a listener waits for the step in progress. `onTurn` runs just before it, and may veto it. */
  dispatch(event: Event, onTurn?: () => boolean): void {
    this.inbox.push({ event, onTurn });
    if (this.isStepping) return;
    this.isStepping = true;
    try {
      // The machine learns of a lapse before it acts on anything else.
      if (event.type !== 'tick' && this.isTickDue()) this.inbox.unshift({ event: { type: 'tick' } });
      for (let next = this.inbox.shift(); next; next = this.inbox.shift()) {
        if (next.onTurn?.() ?? true) this.handle(next.event);
      }
    } finally {
      this.isStepping = false;
    }
  }

  private rules(): Rules {
    const timers = this.session?.timers ?? timersOf(this.settings);
    const { mechanisms, expires, emergency, clock } = this.settings;
    const takenPcscfs: string[] = [];
    for (const { attempt, machine } of this.role.others()) {
      takenPcscfs.push(...barredPcscfs(machine.memory, clock.now()).concat(attempt?.pcscf ?? []));
    }
    return {
      expires,
      takenPcscfs,
      mechanismCount: mechanisms.length,
      isEmergency: emergency !== undefined,
      hasOtherFlow: this.hasOtherFlow(),
      timerF: transactionTimeout(timers),
      deregisterTimeout: DEREGISTER_PATIENCE * timers.t1,
    };
  }

  private hasOtherFlow(): boolean {
    return this.role.others().some(({ state }) => state.name === 'registered');
  }

  private isTickDue(): boolean {
    return this.wake !== undefined && this.wake.at <= this.settings.clock.now();
  }

  private handle(event: Event): void {
    const { clock, random } = this.settings;
    const turn = step(this.machine, event, {
      now: clock.now(),
      rules: this.rules(),
      chance: () => randomFraction(random),
    });
    const line = this.state.name === 'registered' ? this.session?.line : undefined;
    this.machine = { state: turn.state, memory: turn.memory };
    for (const effect of turn.effects) this.perform(effect);
    if (event.type === 'stop' || event.type === 'close') this.endLingering();
    this.scheduleWake(deadlineOf(this.machine, turn.rules), event.type === 'tick');
    this.watchSurroundings(turn.state.name !== 'idle' && turn.state.name !== 'closed');
    if (line && !line.isUp) line.announceDown();
    // Last, so that listeners see a client whose state is already true.
    for (const report of turn.reports) this.output.report(report);
  }

  private perform(effect: Effect): void {
    const { attempt, session } = this;
    switch (effect.type) {
      case 'discover':
        this.discover(effect.mechanism);
        break;
      case 'connect':
        attempt?.follow(attempt.connect(effect.pcscf));
        break;
      case 'send':
        if (session) attempt?.follow(session.register(effect.job, effect.expires, effect.newCallId));
        break;
      case 'authenticate':
        // The P-CSCF has dropped the lingering SAs by now, and may have given out their SPIs again.
        this.endLingering();
        if (session) attempt?.follow(this.cleanup.then(() => session.authenticate(effect.response)));
        break;
      case 'accept':
        session?.access.accept(effect.expires);
        break;
      case 'abandon':
        session?.access.abandon();
        break;
      case 'subscribe':
        session?.subscribe();
        break;
      case 'unsubscribe':
        session?.unsubscribe();
        break;
      case 'release':
        this.release(effect.linger);
        break;
    }
  }

  private discover(index: number): void {
    const attempt: Attempt = new Attempt(this.settings, this.settings.mechanisms[index] as MechanismName, {
      regId: this.role.regId,
      hasOtherFlow: () => this.hasOtherFlow(),
      // What a released attempt still has to say is of no concern to the machine.
      dispatch: (event) => this.dispatch(event, () => attempt === this.attempt),
      bindings: () => (attempt === this.attempt && this.state.name === 'registered' ? this.state.bindings : []),
      notify: this.notify,
      onPassage: (passage) => {
        this.output.onPassage(passage);
        const retryAfter =
          attempt === this.lingering ? attempt.session?.registers.retryAfterIn(passage.message) : undefined;
        if (retryAfter) this.dispatch({ type: 'late-refusal', retryAfter });
      },
      onSecurityChange: this.output.onSecurityChange,
    });
    this.attempt = attempt;
    attempt.follow(this.cleanup.then(() => attempt.discover()));
  }

  private release(linger: boolean): void {
    this.endLingering();
    this.lingering = this.attempt;
    this.attempt = undefined;
    if (linger) this.lingering?.linger(() => this.endLingering());
    else this.endLingering();
  }

  private endLingering(): void {
    const { lingering } = this;
    this.lingering = undefined;
    if (!lingering) return;
    const closing = lingering.close().catch((cause: unknown) => {
      const error = toImsError(cause, 'internal', 'Releasing sockets and SAs');
      this.notify({ code: 'cleanup-failed', message: error.message, error });
    });
    this.cleanup = this.cleanup.then(() => closing);
  }

  private scheduleWake(at: number | undefined, hasWoken: boolean): void {
    const { clock } = this.settings;
    if (at === this.wake?.at && !hasWoken) return;
    this.wake?.timer.cancel();
    this.wake =
      at === undefined
        ? undefined
        : { at, timer: clock.after(Math.max(0, at - clock.now()), () => this.dispatch({ type: 'tick' })) };
  }

  private watchSurroundings(isActive: boolean): void {
    if (!isActive) {
      this.stopWatching?.();
      this.stopWatching = undefined;
    } else if (!this.stopWatching) {
      const { network, sim } = this.settings;
      const stopNetwork = network.watch(() => {
        this.attempt?.checkPath();
        this.dispatch({ type: 'network-changed' });
      });
      const stopSim = sim && watchSim(sim, (present) => this.dispatch({ type: 'sim', present }));
      this.stopWatching = (): void => {
        stopNetwork();
        stopSim?.();
      };
    }
  }
}

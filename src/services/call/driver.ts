// Carries out one call's effects, and feeds what comes of them back to its machine.
import type { Clock, Timer } from '../../base/clock.js';
import { shielded } from '../../base/emitter.js';
import { ImsError, toImsError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import type { MediaSession } from '../../media/media-session.js';
import type { Line, ServiceRequest } from '../../registration/line.js';
import type { Dialog } from '../../sip/dialog.js';
import type { SipResponse } from '../../sip/message.js';
import type { Invitation } from '../../transport/sip-endpoint.js';
import { createMachine, step } from './machine/machine.js';
import type { Command, Config, Effect, Event, Machine, MediaEffect, Report, TimerName } from './machine/types.js';
import type { OwnMedia } from './own-media.js';

export type CallLine = Pick<Line, 'send' | 'invite' | 'acknowledge' | 'whenDown' | 'isUp'>;

type Served = Omit<ServiceRequest, 'line'>;

export interface DriverHost {
  clock: Clock;
  line: CallLine;
  openMedia(): Promise<MediaSession | OwnMedia>;
  /** Resolves when the bearer for the media is there. */
  reserve(): Promise<void>;
  /** Returns whether a listener took it. */
  onReport(report: Report): boolean;
}

interface Waiter {
  command: Command;
  resolve(): void;
  reject(error: ImsError): void;
}

export class Driver {
  media?: MediaSession | OwnMedia;
  private readonly machine: Machine;
  private readonly serial = new Serial();
  private readonly timers = new Map<TimerName, Timer>();
  private readonly waiters = new Set<Waiter>();
  private readonly whenQuiet = new Set<() => void>();
  private readonly stopWatching: () => void;
  /** The latest INVITE, first or not. */
  private invitation?: Invitation;
  private lineDown?: Timer;
  private unansweredRequests = 0;
  private endError?: ImsError;

  constructor(
    private readonly host: DriverHost,
    config: Config,
    isCaller: boolean,
  ) {
    this.machine = createMachine(config, isCaller);
    this.stopWatching = host.line.whenDown(() => {
      // A response that has ended the registration tells its own call more, and so goes first.
      this.lineDown = host.clock.after(0, () => void this.dispatch({ type: 'line-down' }));
    });
  }

  /** Once the call is answered. */
  get dialog(): Dialog | undefined {
    const { phase } = this.machine;
    return phase.name === 'active' ? phase.leg.dialog : undefined;
  }

  /** Resolves when the machine has dealt with it. Never rejects. */
  dispatch(event: Event): Promise<void> {
    return this.serial.run(() => this.run(event));
  }

  /** The first INVITE, or a request in the dialog. */
  receive(incoming: Served, first?: { isSecondCall: boolean }): void {
    if (first) incoming.onCancel((cancel) => void this.dispatch({ type: 'cancelled', cancel }));
    incoming.onAck((ack) => void this.dispatch({ type: 'ack', invite: incoming, ack }));
    void this.dispatch(first ? { type: 'invited', invite: incoming, ...first } : { type: 'request', incoming });
  }

  /** Resolves when the machine settles the command, and rejects if the call ends first. */
  command(event: Event & { type: Command }): Promise<void> {
    return new Promise((resolve, reject) => {
      void this.serial.run(async () => {
        if (this.endError) return reject(this.endError);
        this.waiters.add({ command: event.type, resolve, reject });
        await this.run(event);
      });
    });
  }

  /** Resolves when the peer has confirmed the end, or a few round trips on. */
  async hangUp(reason: 'hung-up' | 'replaced', status: number): Promise<void> {
    await this.dispatch({ type: 'hang-up', reason, status });
    if (this.isQuiet || !this.host.line.isUp) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        this.whenQuiet.delete(done);
        limit.cancel();
        stopWatching();
        resolve();
      };
      const limit = this.host.clock.after(4 * this.machine.config.timers.t1, done);
      const stopWatching = this.host.line.whenDown(done);
      this.whenQuiet.add(done);
    });
  }

  private get isQuiet(): boolean {
    const { phase } = this.machine;
    return this.unansweredRequests === 0 && phase.name === 'ended' && !phase.owed;
  }

  private async run(event: Event): Promise<void> {
    const steps = step(this.machine, event);
    try {
      for (let next = steps.next(); !next.done; ) {
        next = await this.perform(next.value).then(
          (result) => steps.next(result),
          (error: unknown) => steps.throw(error),
        );
      }
    } catch (cause) {
      const error = toImsError(cause, 'internal', 'The call failed');
      const status = error.code === 'media-incompatible' ? 488 : 500;
      if (event.type === 'request') (event.incoming as Served).respond({ status });
      if (event.type !== 'fault') await this.run({ type: 'fault', error, status });
    }
    this.noteQuiet();
  }

  private async perform(effect: Effect): Promise<unknown> {
    switch (effect.type) {
      case 'send':
        return this.send(effect);
      case 'acknowledge':
        return this.host.line.acknowledge(effect.ack);
      case 'cancel':
        return this.invitation?.cancel(effect.headers);
      case 'respond':
        return (effect.to as Served).respond(effect.response);
      case 'timer':
        return this.setTimer(effect.name, effect.delay);
      case 'reserve':
        return void this.host.reserve().then(
          () => this.dispatch({ type: 'reserved' }),
          (cause: unknown) =>
            this.dispatch({
              type: 'fault',
              error: toImsError(cause, 'call-dropped', 'Reserving the bearer'),
              status: 580,
            }),
        );
      case 'settle':
        return this.settle((command) => command === effect.command, effect.error);
      case 'report':
        if (effect.report.type === 'ended') this.release(effect.report.end.error);
        return this.host.onReport(effect.report);
      default:
        return this.onMedia(effect);
    }
  }

  private async onMedia(effect: MediaEffect): Promise<unknown> {
    const { media } = this;
    switch (effect.type) {
      case 'open-media':
        this.media = await this.host.openMedia();
        return undefined;
      case 'create-offer':
        return media?.createOffer(effect.direction, effect.extras);
      case 'create-answer':
        return media?.createAnswer(effect.offer, effect.direction, effect.extras);
      case 'apply-answer':
        return media?.applyAnswer(effect.answer);
      case 'roll-back':
        return media?.rollback();
      case 'count-packets':
        return media?.statistics?.packetsReceived ?? 0;
      case 'mute':
        return media?.mute(effect.isMuted);
      case 'start-media':
        return media?.start(effect.flow);
      case 'close-media':
        return shielded(() => media?.close());
    }
  }

  private send({ purpose, dialog, method, headers, body }: Effect & { type: 'send' }): void {
    const { line } = this.host;
    const build: Parameters<CallLine['send']>[0] = () => dialog.request(method, headers, body);
    const tell = (result: SipResponse | ImsError): void => void this.dispatch({ type: 'result', purpose, result });
    const invitation = method === 'INVITE' ? line.invite(build, tell) : undefined;
    this.invitation = invitation ?? this.invitation;
    this.unansweredRequests++;
    void (invitation?.response ?? line.send(build))
      .catch((error: unknown) => toImsError(error, 'internal', `Sending ${method}`))
      .then((result) => {
        // What failed for want of a registration is told as that, and an INVITE's 2xx has been told already.
        if (result instanceof ImsError && !line.isUp) void this.dispatch({ type: 'line-down' });
        else if (!invitation || result instanceof ImsError || result.status >= 300) tell(result);
        void this.serial.run(async () => {
          this.unansweredRequests--;
          this.noteQuiet();
        });
      });
  }

  private noteQuiet(): void {
    if (this.isQuiet) for (const done of [...this.whenQuiet]) done();
  }

  private setTimer(name: TimerName, delay: number | undefined): void {
    this.timers.get(name)?.cancel();
    this.timers.delete(name);
    if (delay === undefined || this.endError) return;
    // It may be stopped or set again while it waits for its turn.
    const fire = async (): Promise<unknown> => this.timers.get(name) === timer && this.run({ type: 'timer', name });
    const timer = this.host.clock.after(delay, () => void this.serial.run(fire));
    this.timers.set(name, timer);
  }

  private settle(isMeant: (command: Command) => boolean, error: ImsError | undefined): void {
    for (const waiter of [...this.waiters].filter(({ command }) => isMeant(command))) {
      this.waiters.delete(waiter);
      if (error) waiter.reject(error);
      else waiter.resolve();
    }
  }

  private release(error = new ImsError('call-ended', 'The call has ended')): void {
    this.endError = error;
    this.stopWatching();
    this.lineDown?.cancel();
    // A re-INVITE that has had only a provisional response would wait for ever.
    this.invitation?.cancel();
    for (const name of [...this.timers.keys()]) this.setTimer(name, undefined);
    this.settle(() => true, error);
  }
}

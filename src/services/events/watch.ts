import { SafeEmitter } from '../../base/emitter.js';
import { ImsError, toImsError } from '../../base/errors.js';
import type { ServiceLink } from '../../client/services.js';
import { LastingSubscription } from '../../registration/lasting-subscription.js';
import type { Line, OriginOptions, ServiceRequest } from '../../registration/line.js';
import { headerLines } from '../../sip/headers.js';
import type { SipRequest } from '../../sip/message.js';
import { type Content, contentParts } from '../content.js';

export interface WatchOptions extends OriginOptions {
  /** Whose state. Default: our own. */
  to?: string;
  /** Media types. */
  accept?: string;
  /** Seconds to ask for. Default 3600. */
  expires?: number;
  /** Such as a filter. */
  content?: Content;
}

export interface WatchPlan<State> extends WatchOptions {
  event: string;
  read(notify: SipRequest): State | undefined;
}

/** A subscription that is refreshed, and made again after each new registration. */
export class Watch<State> extends SafeEmitter<{
  update: (state: State) => void;
  end: (end: { error?: ImsError }) => void;
}> {
  /** As last notified. */
  state?: State;

  constructor(
    /** Tells the notifier. Never rejects. */
    readonly stop: () => Promise<void>,
  ) {
    super();
  }
}

/** The working side of a Watch. */
export class Watcher<State> {
  readonly watch: Watch<State>;
  /** Settles with the answer to the first SUBSCRIBE. */
  readonly accepted: Promise<Watch<State>>;
  private first?: { resolve(watch: Watch<State>): void; reject(error: ImsError): void };
  private lasting?: LastingSubscription;
  private line?: Line;
  private stopWatchingLine?: () => void;

  constructor(
    private readonly link: ServiceLink,
    private readonly plan: WatchPlan<State>,
    private readonly onEnd: () => void,
  ) {
    this.watch = new Watch(() => {
      onEnd();
      return this.withdraw();
    });
    this.accepted = new Promise((resolve, reject) => {
      this.first = { resolve, reject };
    });
  }

  start(line: Line): void {
    const { clock, random } = this.link;
    const { to, event, accept, expires = 3600 } = this.plan;
    if (this.lasting && this.line === line) return;
    // It moves to the flow that leads, since nothing would start it again if the other one went down.
    void this.lasting?.current?.unsubscribe();
    this.pause();
    this.line = line;
    const content = this.plan.content && contentParts(this.plan.content);
    this.lasting = new LastingSubscription({
      clock,
      random,
      next: () => ({
        ...{ event, expires, timers: line.timers, body: content?.body, contact: line.contact(this.plan)[1] },
        dialog: to === undefined ? line.dialogWithSelf(this.plan) : line.dialog(to, this.plan),
        headers: [...headerLines('Accept', accept), ...(content ? [content.type] : [])],
        send: (build) => line.send(build),
        onAccepted: () => this.succeed(),
        onNotify: (request) => this.onNotify(request),
      }),
      onTrouble: ({ error, isFinal }) => this.onTrouble(error, isFinal),
    });
    this.stopWatchingLine = line.whenDown(() => {
      this.pause();
      if (this.first)
        this.onTrouble(
          new ImsError('not-registered', 'The registration ended before the SUBSCRIBE was answered'),
          true,
        );
    });
    try {
      this.lasting.start();
    } catch (error) {
      this.onTrouble(toImsError(error, 'internal', 'Subscribing'), true);
    }
  }

  receive(incoming: ServiceRequest): boolean {
    return this.lasting?.receive(incoming) ?? false;
  }

  /** Unsubscribes for now. Unless it has ended, the next registration starts it again. */
  async withdraw(): Promise<void> {
    const leaving = this.lasting?.current?.unsubscribe();
    this.first?.reject(new ImsError('aborted', 'The subscription was ended before it was answered'));
    if (this.first) this.onEnd();
    this.pause();
    await leaving;
  }

  private succeed(): void {
    this.first?.resolve(this.watch);
    this.first = undefined;
  }

  private onNotify(request: SipRequest): void {
    const isFirst = this.first !== undefined;
    const state = this.read(request);
    this.succeed();
    if (state === undefined) return;
    this.watch.state = state;
    // If it has overtaken the 200, the application has yet to get the watch and listen to it.
    if (isFirst) this.link.clock.after(0, () => this.watch.state === state && this.watch.emit('update', state));
    else this.watch.emit('update', state);
  }

  private read(request: SipRequest): State | undefined {
    try {
      return this.plan.read(request);
    } catch (cause) {
      const error = toImsError(cause, 'malformed-message', `Reading a NOTIFY for ${this.plan.event}`);
      this.link.notify({ code: 'malformed-message', message: error.message, error });
      return undefined;
    }
  }

  private onTrouble(error: ImsError | undefined, isFinal: boolean): void {
    const message = `The subscription to ${this.plan.event} has ended${error ? `: ${error.message}` : ''}`;
    if (!isFinal && !this.first) {
      this.link.notify({ code: 'subscription-failed', message: `${message}. It will be made again`, error });
      return;
    }
    this.first?.reject(error ?? new ImsError('not-delivered', message));
    this.pause();
    this.onEnd();
    this.watch.emit('end', { error });
  }

  private pause(): void {
    this.stopWatchingLine?.();
    this.lasting?.stop();
    this.lasting = undefined;
  }
}

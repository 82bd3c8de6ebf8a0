import type { Duplex } from 'node:stream';
import { SafeEmitter } from '../../base/emitter.js';
import { ImsError } from '../../base/errors.js';
import { refuse } from '../../client/checks.js';
import { MediaSession } from '../../media/media-session.js';
import type { MediaStatistics } from '../../media/types.js';
import type { Party } from '../../registration/addressing.js';
import type { Header } from '../../sip/headers.js';
import type { Driver } from './driver.js';
import type { CallEnd, CallState, Referral, Report } from './machine/types.js';

/** The peer asks us to call someone else. Nothing is dialled unless the application accepts. */
export interface TransferRequest {
  to: string;
  /** Dials, and tells the peer how that fares. */
  accept(): Promise<Call>;
  decline(): void;
}

export interface CallEvents {
  state(state: CallState): void;
  /** From now on `audio` gives what the network plays, if it plays anything. */
  earlyMedia(): void;
  hold(hold: { isHeld: boolean; isHeldByRemote: boolean }): void;
  dtmf(digit: string): void;
  /** With `format: 'encoded'`: the AMR mode to encode in from now on. */
  mode(mode: number): void;
  /** P-Media-Authorization (RFC 3313). */
  mediaAuthorization(tokens: string[]): void;
  transfer(request: TransferRequest): void;
  ended(end: CallEnd): void;
}

/** One call, from the INVITE to its end. */
export interface Call extends SafeEmitter<CallEvents> {
  readonly id: string;
  readonly direction: 'outgoing' | 'incoming';
  readonly remote: Party;
  /** Our identity in it. */
  readonly local: string;
  /** The call that answering this one will end (RFC 3891). */
  readonly replaces?: Call;
  readonly state: CallState;
  readonly isHeld: boolean;
  readonly isHeldByRemote: boolean;
  readonly mediaAuthorization: readonly string[];
  /** Rejects if the call ends first. */
  readonly answered: Promise<void>;
  /** Never rejects. */
  readonly ended: Promise<CallEnd>;
  /** Write what to send, and read what arrives. It throws if the application has brought its own media stack. */
  readonly audio: Duplex;
  readonly codec: string | undefined;
  /** Whether the audio is in SRTP. */
  readonly isSecure: boolean;
  readonly statistics: MediaStatistics | undefined;
  /** Resolves when the caller has confirmed. */
  answer(): Promise<void>;
  /** Cancels, declines or ends it. `status` is for declining, by default 486. */
  hangUp(options?: { status?: number }): Promise<void>;
  hold(): Promise<void>;
  resume(): Promise<void>;
  /** To an address, or to the peer of another call. Resolves when they are connected, and this call then ends. */
  transfer(to: string | Call): Promise<void>;
  sendDtmf(digits: string): Promise<void>;
  /** Asks the peer to send in this AMR mode. 15 withdraws the request. */
  requestMode(mode: number): void;
}

export interface CallParts extends Pick<Call, 'id' | 'direction' | 'remote' | 'local'> {
  replaces?: LiveCall;
  /** For Referred-By. Undefined if our identity is withheld. */
  referrer?: string;
  createDriver(call: LiveCall): Driver;
  uriFor(to: string): string;
  dial(referral: Referral): Promise<Call>;
}

/** A Call, with what its service needs of it. */
export class LiveCall extends SafeEmitter<CallEvents> implements Call {
  readonly id: string;
  readonly direction: Call['direction'];
  readonly remote: Party;
  readonly local: string;
  state: CallState;
  isHeld = false;
  isHeldByRemote = false;
  mediaAuthorization: string[] = [];
  readonly answered: Promise<void>;
  readonly ended: Promise<CallEnd>;
  readonly #driver: Driver;
  readonly #parts: CallParts;
  #isTransferring = false;
  #onAnswer = (): void => {};
  #onEnd = (_: CallEnd): void => {};

  constructor(parts: CallParts) {
    super();
    ({ id: this.id, direction: this.direction, remote: this.remote, local: this.local } = parts);
    this.state = parts.direction === 'outgoing' ? 'calling' : 'incoming';
    this.ended = new Promise((resolve) => {
      this.#onEnd = resolve;
    });
    this.answered = new Promise((resolve, reject) => {
      this.#onAnswer = resolve;
      void this.ended.then(({ reason, error }) =>
        reject(error ?? new ImsError('call-ended', `The call ended unanswered (${reason})`)),
      );
    });
    // An application need not wait for it.
    this.answered.catch(() => {});
    this.#parts = parts;
    this.#driver = parts.createDriver(this);
  }

  get driver(): Driver {
    return this.#driver;
  }

  get replaces(): Call | undefined {
    return this.#parts.replaces;
  }

  get audio(): Duplex {
    return this.#media().audio;
  }

  get codec(): string | undefined {
    return this.#session?.codec;
  }

  get isSecure(): boolean {
    return this.#session?.isSecure ?? false;
  }

  get statistics(): MediaStatistics | undefined {
    return this.#session?.statistics;
  }

  async answer(): Promise<void> {
    this.#require('incoming', 'answered');
    await this.#driver.command({ type: 'answer' });
  }

  async hangUp({ status = 486 } = {}): Promise<void> {
    if (!Number.isInteger(status) || status < 400 || status > 699) refuse('status must be from 400 to 699');
    await this.#driver.hangUp('hung-up', status);
  }

  async hold(): Promise<void> {
    this.#require('active', 'held');
    await this.#driver.command({ type: 'hold', holds: true });
  }

  async resume(): Promise<void> {
    this.#require('active', 'resumed');
    await this.#driver.command({ type: 'hold', holds: false });
  }

  async transfer(to: string | Call): Promise<void> {
    this.#require('active', 'transferred');
    if (this.#isTransferring) throw new ImsError('invalid-state', 'The call is being transferred already');
    if (to === this) refuse('A call cannot be transferred to itself');
    const target = to instanceof LiveCall ? to.#replacement() : this.#parts.uriFor(to as string);
    const { referrer } = this.#parts;
    const headers: Header[] = [
      ['Refer-To', `<${target}>`],
      ...(referrer ? [['Referred-By', `<${referrer}>`] as const] : []),
    ];
    this.#isTransferring = true;
    await this.#driver.command({ type: 'transfer', headers }).finally(() => {
      this.#isTransferring = false;
    });
  }

  async sendDtmf(digits: string): Promise<void> {
    await this.#media().sendDtmf(digits);
  }

  requestMode(mode: number): void {
    this.#media().requestMode(mode);
  }

  /** Returns whether a listener took it. */
  follow(report: Report): boolean {
    switch (report.type) {
      case 'state':
        if (report.state === 'active') {
          this.#onAnswer();
          void this.#parts.replaces?.driver.hangUp('replaced', 487);
        }
        return this.#enter(report.state);
      case 'early-media':
        return this.emit('earlyMedia');
      case 'hold':
        [this.isHeld, this.isHeldByRemote] = [report.ours, report.theirs];
        return this.emit('hold', { isHeld: report.ours, isHeldByRemote: report.theirs });
      case 'authorization':
        if (report.tokens.join() === this.mediaAuthorization.join()) return false;
        this.mediaAuthorization = report.tokens;
        return this.emit('mediaAuthorization', report.tokens);
      case 'referred':
        return this.emit('transfer', this.#transferRequest(report.referral));
      case 'ended':
        this.#onEnd(report.end);
        this.#enter('ended');
        return this.emit('ended', report.end);
    }
  }

  get #session(): MediaSession | undefined {
    return this.#driver.media instanceof MediaSession ? this.#driver.media : undefined;
  }

  #media(): MediaSession {
    if (this.#session) return this.#session;
    throw new ImsError('invalid-state', "This call's audio is in the application's own media stack");
  }

  #enter(state: CallState): boolean {
    if (state === this.state) return false;
    this.state = state;
    return this.emit('state', state);
  }

  #require(state: CallState, action: string): void {
    if (this.state === state) return;
    throw new ImsError(
      this.state === 'ended' ? 'call-ended' : 'invalid-state',
      `A call that is ${this.state} cannot be ${action}`,
    );
  }

  /** The URI that takes this call's place at its peer. Only a GRUU is known to reach that very device (RFC 5589 7.3). */
  #replacement(): string {
    const { dialog } = this.#driver;
    if (!dialog) throw new ImsError('invalid-state', `The call to transfer to is ${this.state}`);
    const { remoteTarget, callId, remoteTag, localTag } = dialog;
    const target = /;gr\b/.test(remoteTarget) ? remoteTarget : (this.remote.uri ?? remoteTarget);
    // A tel URI cannot carry headers.
    const uri = this.#parts.uriFor(target.replace(/^tel:([^;]*).*/i, '$1'));
    return `${uri}?Replaces=${encodeURIComponent(`${callId};to-tag=${remoteTag};from-tag=${localTag}`)}`;
  }

  #transferRequest(referral: Referral): TransferRequest {
    const tell = (status: number): void => void this.#driver.dispatch({ type: 'referral-outcome', status });
    let dialling: Promise<Call> | undefined;
    const accept = (): Promise<Call> => {
      const call = this.#parts.dial(referral);
      call
        .then(({ answered }) => answered)
        .then(
          () => tell(200),
          (error: ImsError) => tell(error.status ?? 503),
        );
      return call;
    };
    return { to: referral.to, accept: () => (dialling ??= accept()), decline: () => void (dialling ?? tell(603)) };
  }
}

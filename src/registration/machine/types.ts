import type { ErrorCode, ImsError, Notice } from '../../base/errors.js';
import type { SipResponse } from '../../sip/message.js';
import type { Binding, Grant } from '../bindings.js';
import type { RegInfoUpdate } from '../reginfo.js';

/** One thing to ask of the registrar. A ticket means that the application waits for the result. */
export interface Job {
  readonly kind: 'register' | 'deregister' | 'fetch';
  readonly identity: string;
  readonly ticket?: number;
}

/** A job under way: a REGISTER, and those that follow from its challenges. */
export interface Exchange {
  readonly job: Job;
  readonly challenges: number;
  /** Invalid challenges in a row, the latest last. */
  readonly invalid: readonly ImsError[];
  /** Whether the REGISTER in flight carries the answer to a valid challenge. */
  readonly answered: boolean;
  readonly restarted: boolean;
  readonly raisedExpiry: number;
}

export interface Registering {
  readonly name: 'registering';
  readonly identity: string;
  readonly exchange: Exchange;
}

export interface Registered {
  readonly name: 'registered';
  readonly since: number;
  /** The first is the one that the SIM's identity made. */
  readonly bindings: readonly [Binding, ...Binding[]];
  readonly queue: readonly Job[];
  readonly exchange?: Exchange;
}

export interface Deregistering {
  readonly name: 'deregistering';
  readonly reason: 'requested' | 'sim-absent';
  readonly exchange: Exchange;
  readonly remaining: readonly string[];
  readonly confirmed: boolean;
  readonly wasRegistered: boolean;
  readonly until: number;
}

export type State =
  | { readonly name: 'idle' | 'closed' | 'connecting' }
  | Registering
  | Registered
  | Deregistering
  | { readonly name: 'waiting'; readonly until: number }
  | { readonly name: 'suspended'; readonly waitingFor: 'network' | 'sim'; readonly until: number };

/** Spelt out, so that the published types do not carry the machine's. */
export type StateName =
  'idle' | 'connecting' | 'registering' | 'registered' | 'deregistering' | 'waiting' | 'suspended' | 'closed';

/** What is held against a P-CSCF. It is passed over while avoided, and never used while barred. */
export interface Mark {
  readonly avoidedUntil: number;
  readonly barredUntil: number;
}

/** What outlasts a state. */
export interface Memory {
  /** `register-once` becomes `stay-registered` with the first success. */
  readonly goal: 'register-once' | 'stay-registered' | 'stop' | 'close';
  /** Each as `address:port`: those last discovered, and the one in use. */
  readonly pcscfs: readonly string[];
  readonly pcscf?: string;
  readonly marks: Readonly<Record<string, Mark>>;
  /** Its place in the application's list. */
  readonly mechanism: number;
  /** Failed attempts since the last success. */
  readonly failures: number;
  /** Those of them that came with a Retry-After. */
  readonly retryAfters: number;
  /** Registrations in a row that were lost soon after they were made, and why the last was. */
  readonly earlyLosses: number;
  readonly lastLoss?: ErrorCode;
  readonly expires: number;
  readonly furtherIdentities: readonly string[];
  readonly simPresent: boolean;
  /** The Contact or the access network changed after the REGISTER in flight was built. */
  readonly outdated: boolean;
}

export interface Machine {
  readonly state: State;
  readonly memory: Memory;
}

export interface Rules {
  readonly mechanismCount: number;
  /** TS 24.229 5.1.6: no subscription, no refresh of our own accord, and no de-registration. */
  readonly isEmergency: boolean;
  /** The P-CSCFs that the device's other flows use or must leave alone, and whether one of those is registered. */
  readonly takenPcscfs: readonly string[];
  readonly hasOtherFlow: boolean;
  /** Seconds to ask for. */
  readonly expires: number;
  /** Milliseconds. */
  readonly timerF: number;
  readonly deregisterTimeout: number;
}

/** What became of the last `send` or `authenticate`. */
export type ExchangeEvent =
  | { readonly type: 'granted'; readonly grant: Grant }
  | { readonly type: 'challenged'; readonly response: SipResponse }
  | { readonly type: 'answered' }
  | { readonly type: 'invalid' | 'restart'; readonly error: ImsError }
  | { readonly type: 'failed'; readonly error: ImsError; readonly minExpires?: number };

export type Event =
  | ExchangeEvent
  /** `isAutomatic` if another flow asks, not the application, so that a Retry-After still holds. */
  | { readonly type: 'start'; readonly persistent: boolean; readonly isAutomatic?: boolean }
  | { readonly type: 'stop' | 'close' | 'tick' | 'changed' | 'network-changed' }
  | { readonly type: 'discovered'; readonly pcscfs: readonly string[] }
  /** Another flow has registered or removed a further identity. */
  | { readonly type: 'identity'; readonly identity: string; readonly isWanted: boolean }
  | { readonly type: 'connected'; readonly identity: string }
  | { readonly type: 'job'; readonly job: Job }
  | { readonly type: 'reginfo'; readonly update: RegInfoUpdate }
  /** The registration cannot work any more. */
  | { readonly type: 'lost'; readonly error: ImsError }
  /** Another request found it so. `hadWorked` is whether an earlier one got through. */
  | { readonly type: 'path-failed'; readonly error: ImsError; readonly hadWorked: boolean }
  /** The answer to a REGISTER that the end of the registration has overtaken asks for these seconds of peace. */
  | { readonly type: 'late-refusal'; readonly retryAfter: number }
  | { readonly type: 'sim'; readonly present: boolean };

export type Reason = ErrorCode | 'requested' | 'connected' | 'accepted' | 'retry' | 'network-changed' | 'sim-inserted';

/** What the application is told. */
export type Report =
  | { readonly type: 'state'; state: StateName; previous: StateName; reason: Reason; error?: ImsError }
  | { readonly type: 'registered' | 'refreshed' | 'updated'; readonly bindings: Registered['bindings'] }
  | { readonly type: 'deregistered'; reason: Reason; confirmed: boolean; error?: ImsError }
  | { readonly type: 'retrying'; delay: number; error: ImsError }
  | { readonly type: 'failed'; error: ImsError }
  | { readonly type: 'notice'; notice: Notice }
  | { readonly type: 'settled'; ticket: number; result?: Grant | ImsError };

export type Effect =
  | { readonly type: 'discover'; readonly mechanism: number }
  | { readonly type: 'connect'; readonly pcscf: string }
  | { readonly type: 'send'; readonly job: Job; readonly expires: number; readonly newCallId: boolean }
  | { readonly type: 'authenticate'; readonly response: SipResponse }
  | { readonly type: 'accept'; readonly expires: number }
  | { readonly type: 'abandon' | 'subscribe' | 'unsubscribe' }
  /** With `linger`, the SAs stay until open transactions have ended. */
  | { readonly type: 'release'; readonly linger: boolean };

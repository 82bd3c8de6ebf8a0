import type { ImsError } from '../../../base/errors.js';
import type { Random } from '../../../base/random.js';
import type { OfferExtras } from '../../../media/sdp/negotiator.js';
import type { DescriptionExtras, Direction, Flow } from '../../../media/types.js';
import type { ServiceRequest } from '../../../registration/line.js';
import type { Dialog } from '../../../sip/dialog.js';
import type { Header } from '../../../sip/headers.js';
import type { RequestDraft, ResponseDraft, SipRequest, SipResponse } from '../../../sip/message.js';
import type { SipTimers } from '../../../sip/timers.js';
import type { PeerQos } from '../preconditions.js';

export type CallState = 'calling' | 'ringing' | 'incoming' | 'active' | 'ended';

export type EndReason =
  | 'hung-up'
  | 'remote-hung-up'
  | 'answered-elsewhere'
  | 'refused'
  | 'no-answer'
  | 'transferred'
  | 'replaced'
  | 'emergency-required'
  | 'peer-lost'
  | 'registration-lost'
  | 'failed';

export interface CallEnd {
  reason: EndReason;
  /** Unless one of the users ended it. */
  error?: ImsError;
  /** From the Reason header (RFC 3326), such as Q.850 cause 16. */
  cause?: { protocol: string; code?: number; text?: string };
  /** With `emergency-required`: the service URN to dial instead. */
  emergencyService?: string;
}

export interface Config {
  readonly timers: SipTimers;
  readonly random: Random;
  readonly contact: Header;
  readonly preconditions: boolean;
  /** False with an application's media stack, whose offers we cannot shape. */
  readonly choosesCodecs: boolean;
  /** Seconds. */
  readonly sessionExpires: number;
  /** The last entry of Path. */
  readonly pcscf?: string;
}

/** A request that the machine only reads. The driver answers it. */
export type Incoming = Pick<ServiceRequest, 'request' | 'toTag'>;

/** One dialog. An outgoing call has one for each fork. */
export interface Leg {
  readonly dialog: Dialog;
  allowsUpdate: boolean;
  /** The peer's latest description. */
  remoteSdp?: string;
  /** Those from responses to the first INVITE that say nothing new if they come again. */
  readonly answers: Set<string>;
  /** Whether the first offer and answer have both travelled reliably. */
  isAgreed: boolean;
  /** The last answer left more than one codec, and no offer has followed it. */
  hasSeveralCodecs: boolean;
  /** Undefined unless preconditions are in use. */
  qos?: PeerQos;
  /** Whether our requests name the extension (TS 24.229 5.1.3.1 a, b). */
  namesQos: boolean;
  /** By P-Early-Media. Undefined until that has come. */
  mayPlayEarly?: boolean;
  /** Whether our last description said that our resources are reserved. */
  hasToldReserved: boolean;
  /** The last reliable provisional response that we took. */
  lastReliable?: { sequence: number; rseq: number };
  unansweredPracks: number;
  /** Our re-INVITE or UPDATE. There is one at a time. */
  change?: Change;
  /** After a 491, until its timer. */
  isBackingOff: boolean;
  refusedChanges: number;
  /** The peer's INVITE whose 2xx has had no ACK. */
  awaitsAck?: Incoming;
  /** Our offer went in a response, so its answer comes in a PRACK or ACK. */
  awaitsAnswer: boolean;
  /** A 2xx has come for it. */
  isConfirmed: boolean;
}

export interface Change {
  readonly kind: 'change';
  readonly leg: Leg;
  readonly method: 'INVITE' | 'UPDATE';
  /** Undefined for a refresh without an offer. */
  readonly offer?: { holds: boolean };
  /** Other forks shared the media when it began. */
  readonly isAmongForks: boolean;
}

/** What a request was sent for. It comes back with the result. */
export type Purpose =
  Change | { kind: 'invite'; opening: Dialog } | { kind: 'refer' | 'other' } | { kind: 'prack'; leg: Leg };

export interface Invitation {
  readonly opening: Dialog;
  readonly headers: readonly Header[];
  /** Makes the body from the offer. */
  pack(sdp: string): { type: Header; body: Buffer };
}

export interface Calling {
  readonly name: 'calling';
  readonly invitation: Invitation;
  offer: string;
  /** The SDP of each 488 so far. */
  readonly refusals: string[];
  /** The fork whose answer the media follows. */
  heard?: Leg;
  isRinging: boolean;
  hasEarlyMedia: boolean;
  /** The packets that had come when we last looked. */
  packets: number;
}

export interface Offered {
  readonly name: 'offered';
  readonly invite: Incoming;
  readonly leg: Leg;
  readonly isSecondCall: boolean;
  /** Our description, until it has gone in a reliable response. */
  sdp?: string;
  rseq: number;
  /** The reliable provisional response that has had no PRACK. */
  unacknowledged?: { response: ResponseDraft; interval: number };
  isAlerting: boolean;
  isAccepted: boolean;
}

export type Phase =
  | { readonly name: 'new' }
  | Calling
  | Offered
  | { readonly name: 'active'; readonly leg: Leg }
  /** `owed` is a BYE that has to wait for the ACK (RFC 3261 15). */
  | { readonly name: 'ended'; owed?: { leg: Leg; headers: Header[] } };

export interface Machine {
  readonly config: Config;
  readonly isCaller: boolean;
  phase: Phase;
  /** By the peer's tag. */
  readonly legs: Map<string, Leg>;
  reservation: 'none' | 'asked' | 'done';
  readonly hold: { wanted: boolean; ours: boolean; theirs: boolean };
  readonly session: { interval: number; minimum: number; isOursToRefresh: boolean; isDue: boolean };
  /** The REFER that we sent, with its CSeq once it is accepted. */
  transfer?: { acceptedAs?: number };
  /** The CSeq of the last that failed. */
  failedTransfer?: number;
  /** The REFER that we took, with the Event header for reporting on it. */
  referral?: { leg: Leg; event: string };
  hasBeenReferred: boolean;
}

export type TimerName =
  'setup' | 'invitation' | 'provisional' | 'ringing' | 'refresh' | 'expiry' | 'change' | 'transfer' | 'referral';

export type Event =
  | { type: 'dial'; invitation: Invitation }
  | { type: 'invited'; invite: Incoming; isSecondCall: boolean }
  | { type: 'request'; incoming: Incoming }
  | { type: 'ack'; invite: Incoming; ack: SipRequest | undefined }
  | { type: 'cancelled'; cancel: SipRequest }
  | { type: 'result'; purpose: Purpose; result: SipResponse | ImsError }
  | { type: 'timer'; name: TimerName }
  | { type: 'reserved' }
  | { type: 'answer' }
  | { type: 'hold'; holds: boolean }
  | { type: 'transfer'; headers: readonly Header[] }
  /** How the call that a REFER asked for has fared. */
  | { type: 'referral-outcome'; status: number }
  /** `status` is the refusal, if the call is still being offered. */
  | { type: 'hang-up'; reason: 'hung-up' | 'replaced'; status: number }
  | { type: 'media-timeout' }
  | { type: 'line-down' }
  | { type: 'fault'; error: ImsError; status: number };

/** An application's request that is waiting. */
export type Command = 'answer' | 'hold' | 'transfer';

export interface Referral {
  to: string;
  /** For the INVITE: Replaces and Referred-By. */
  headers: Record<string, string>;
}

export type Report =
  | { type: 'state'; state: Exclude<CallState, 'ended'> }
  | { type: 'early-media' }
  | { type: 'hold'; ours: boolean; theirs: boolean }
  | { type: 'authorization'; tokens: string[] }
  | { type: 'referred'; referral: Referral }
  | { type: 'ended'; end: CallEnd };

export type MediaEffect =
  | { type: 'open-media' | 'roll-back' | 'count-packets' | 'close-media' }
  | { type: 'mute'; isMuted: boolean }
  | { type: 'create-offer'; direction: Direction; extras: OfferExtras }
  | { type: 'create-answer'; offer: string; direction: Direction; extras: DescriptionExtras }
  | { type: 'apply-answer'; answer: string }
  | { type: 'start-media'; flow: Flow };

export type Effect =
  | MediaEffect
  | { type: 'send'; purpose: Purpose; dialog: Dialog; method: string; headers: readonly Header[]; body?: Buffer }
  | { type: 'acknowledge'; ack: RequestDraft }
  | { type: 'cancel'; headers: readonly Header[] }
  | { type: 'respond'; to: Incoming; response: ResponseDraft }
  /** Without a delay, it stops the timer. */
  | { type: 'timer'; name: TimerName; delay?: number }
  | { type: 'reserve' }
  | { type: 'settle'; command: Command; error?: ImsError }
  | { type: 'report'; report: Report };

/** Yields effects, and is resumed with the result of each, or with its exception. */
export type Step<Result = void> = Generator<Effect, Result, unknown>;

import type { DigestUser } from '../auth/aka-digest.js';
import type { Clock } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import type { ImsError, Notice } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { AkaResult } from '../sim/adapter.js';
import type { Header } from '../sip/headers.js';
import type { SipMessage, SipResponse } from '../sip/message.js';
import type { SipTimers } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import type { Network, Route, Transport } from '../transport/network.js';
import type { CrossFlowRule, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Hop } from '../transport/sip-port.js';

/** A set of security associations changed its part. It holds no key. */
export interface SecurityChange {
  state: 'temporary' | 'established' | 'old' | 'removed';
  backend: string;
  alg: string;
  ealg: string;
  /** Seconds that it has left. */
  lifetime: number;
  ue: { portC: number; portS: number; spiC: number; spiS: number };
  pcscf: { portC: number; portS: number; spiC: number; spiS: number };
}

export interface AccessContext {
  clock: Clock;
  random: Random;
  timers: SipTimers;
  network: Network;
  endpoint: SipEndpoint;
  user: DigestUser;
  pcscf: Endpoint;
  route: Route;
  transport: Transport;
  authenticate(rand: Buffer, autn: Buffer): Promise<AkaResult>;
  notify(notice: Notice): void;
  onSecurityChange(change: SecurityChange): void;
  /** The protection in use has gone. */
  onLost(error: ImsError): void;
}

/** The mechanism's share of the next REGISTER. */
export interface RegisterParts {
  flow: Flow;
  headers: Header[];
  alsoAccept?: CrossFlowRule;
  /** Why the mechanism cannot go on from this final response, where the status alone does not say. */
  objection(response: SipResponse): ImsError | undefined;
}

export type ChallengeOutcome =
  | { kind: 'answered' }
  /** The next REGISTER tells the network that its challenge was bad. */
  | { kind: 'invalid'; error: ImsError }
  /** Worth one new attempt, under a new Call-ID. */
  | { kind: 'restart'; error: ImsError };

/**
 * One way of securing access (TS 24.229 table 4-1), towards one P-CSCF. Calls come one at a time,
 * except `close`, which may come at any time and leaves nothing behind.
 */
export interface AccessSession {
  /** For requests other than REGISTER. Undefined until a registration has been accepted. */
  readonly flow: Flow | undefined;
  /** What those requests must carry. */
  readonly requestHeaders: readonly Header[];
  open(): Promise<void>;
  prepareRegister(): Promise<RegisterParts>;
  answer(challenge: SipResponse): Promise<ChallengeOutcome>;
  /** The REGISTER got a 2xx for this many seconds. */
  accept(expires: number): void;
  /** The REGISTER failed: back to how things were before it. */
  abandon(): void;
  admit(message: SipMessage, hop: Hop): Flow | undefined;
  close(): Promise<void>;
}

export type AccessMechanism = (context: AccessContext) => AccessSession;

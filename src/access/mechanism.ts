import type { DigestAlgorithm } from '../auth/algorithms.js';
import type { DigestUser } from '../auth/digest.js';
import type { Clock } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import { ImsError, type Notice } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { Suite } from '../ipsec/algorithms.js';
import type { BackendChoice, BackendOpener, Tunnel } from '../ipsec/backend.js';
import type { AkaResult } from '../sim/adapter.js';
import type { Header } from '../sip/headers.js';
import type { RequestDraft, SipMessage, SipResponse } from '../sip/message.js';
import type { SipTimers } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import type { Network, Route, TlsOptions, Transport } from '../transport/network.js';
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

/** What the application has chosen. */
export interface AccessOptions {
  /** Default: all that suit the mechanism. */
  algorithms?: readonly DigestAlgorithm[];
  password?: string;
  nonceReuse: 'repeat' | 'count';
  keepAlive?: number | false;
  tls: TlsOptions;
  ipsec: {
    suites: readonly Suite[];
    backend: BackendChoice;
    nat?: boolean;
    akav2Keys: 'plain' | 'masked';
    device?: string;
    openBackend: BackendOpener;
    stateDirectory: string;
  };
}

export interface AccessContext {
  options: AccessOptions;
  clock: Clock;
  random: Random;
  timers: SipTimers;
  network: Network;
  endpoint: SipEndpoint;
  user: DigestUser;
  pcscf: Endpoint;
  route: Route;
  transport: Transport;
  /** The name or address by which the P-CSCF was found, and its WebSocket's path. */
  host: string;
  urlPath?: string;
  mayHaveNat: boolean;
  authenticate(rand: Buffer, autn: Buffer): Promise<AkaResult>;
  notify(notice: Notice): void;
  onSecurityChange(change: SecurityChange): void;
  /** The protection in use has gone. */
  onLost(error: ImsError): void;
}

export type RegisterPurpose = 'register' | 'deregister' | 'fetch';

/** Answers one challenge, for any number of requests. */
export interface Signer {
  readonly realm: string;
  sign(request: RequestDraft): Header;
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
  /** Whether P-Access-Network-Info goes unprotected, since no protection will come. */
  readonly tellsAccessInClear: boolean;
  /** Set if it crosses a NAT by means of its own. */
  readonly tunnel?: Tunnel;
  open(): Promise<void>;
  prepareRegister(purpose: RegisterPurpose): Promise<RegisterParts>;
  answer(challenge: SipResponse): Promise<ChallengeOutcome>;
  /** How to answer the challenge of another request than REGISTER, if it can. */
  signerFor?(challenge: SipResponse): Signer;
  /** The REGISTER got a 2xx for this many seconds. */
  accept(expires: number): void;
  /** The REGISTER failed: back to how things were before it. */
  abandon(): void;
  admit(message: SipMessage, hop: Hop): Flow | undefined;
  close(): Promise<void>;
}

export function unauthenticatedError(): ImsError {
  return new ImsError('mechanism-not-allowed', 'The network accepted the REGISTER without authenticating it', {
    hint: 'If the network is meant to work so, allow giba, nass or certificate with --mechanism.',
  });
}

import { akaAuthorization, akaChallengeOf, openingAuthorization } from '../auth/aka-digest.js';
import type { DigestChallenge } from '../auth/digest.js';
import { ImsError, toImsError } from '../base/errors.js';
import type { Suite } from '../ipsec/algorithms.js';
import type { BackendChoice, BackendOpener } from '../ipsec/backend.js';
import { LIFETIME_MARGIN } from '../ipsec/sa-set.js';
import { formatEntry } from '../ipsec/sec-agree.js';
import type { AkaResult } from '../sim/adapter.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { SipMessage, SipResponse } from '../sip/message.js';
import type { Flow } from '../transport/flow.js';
import type { Hop } from '../transport/sip-port.js';
import type { AccessContext, AccessSession, ChallengeOutcome, RegisterParts } from './mechanism.js';
import { agree, algorithmMismatch, incompleteAgreement } from './negotiation.js';
import { closePlainFlow, openPlainFlow } from './ports.js';
import { UeSecurity } from './ue-security.js';

export interface AkaIpsecOptions {
  suites: readonly Suite[];
  backend: BackendChoice;
  openBackend: BackendOpener;
  stateDirectory: string;
  nonceReuse: 'repeat' | 'count';
}

/** A challenge with the SIM's answer to it. */
interface Answer {
  challenge: DigestChallenge;
  result: AkaResult;
  cnonce: string;
  uses: number;
  securityServer: string[];
}

const SEC_AGREE: readonly Header[] = [
  ['Require', 'sec-agree'],
  ['Proxy-Require', 'sec-agree'],
];

/** IMS AKA with IPsec: TS 24.229 5.1.1.2.2, 5.1.1.4.2, 5.1.1.5 and 5.1.1.6.2. */
export class AkaIpsec implements AccessSession {
  private plain?: Flow;
  private security?: UeSecurity;
  /** Of the last successful authentication. */
  private accepted?: Answer;
  /** Of the one under way. */
  private pending?: Answer;
  private acquiring: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly options: AkaIpsecOptions,
    private readonly context: AccessContext,
  ) {}

  get flow(): Flow | undefined {
    return this.security?.current?.flow;
  }

  get requestHeaders(): readonly Header[] {
    return [...headerLines('Security-Verify', this.accepted?.securityServer), ...SEC_AGREE];
  }

  open(): Promise<void> {
    const { backend: choice, suites, stateDirectory, openBackend } = this.options;
    const { route, transport, notify } = this.context;
    return this.acquire(async () => {
      const request = { choice, suites, stateDirectory, notify, localAddress: route.localAddress };
      const backend = await openBackend({ ...request, needsTcp: transport === 'tcp' }).catch((error: unknown) => {
        throw toImsError(error, 'ipsec-failure', 'Preparing IPsec');
      });
      this.security = new UeSecurity(backend, this.context);
      this.plain = await openPlainFlow(this.context);
    });
  }

  async prepareRegister(): Promise<RegisterParts> {
    const security = this.openSecurity();
    const offer = await this.acquire(() => security.offered());
    const origin = security.current?.flow ?? this.plain;
    const flow = security.temporary?.flow ?? origin;
    if (!flow) throw closedError();
    const verified = security.temporary ? this.pending : this.accepted;
    return {
      flow,
      headers: [
        ['Authorization', this.authorization()],
        ...this.options.suites.map((suite): Header => ['Security-Client', formatEntry(suite, offer)]),
        ...headerLines('Security-Verify', verified?.securityServer),
        ...SEC_AGREE,
      ],
      // TS 33.203 7.4.1a: a failure may come the way the first REGISTER went. A success never does.
      alsoAccept: (response, via) => via === origin && response.status >= 300,
      objection: (response) => this.objection(response, flow),
    };
  }

  async answer(response: SipResponse): Promise<ChallengeOutcome> {
    const { suites } = this.options;
    const security = this.openSecurity();
    const challenge = akaChallengeOf(response);
    // Before the SIM is asked, so that no sequence number is spent on a challenge that leads nowhere.
    const mismatch = algorithmMismatch(response, suites);
    if (mismatch) throw mismatch;
    const { spiC, spiS } = await this.acquire(() => security.offered());
    const agreement = agree(response, suites, [spiC, spiS]);
    if (!agreement) return { kind: 'restart', error: incompleteAgreement(response) };

    const result = await this.context.authenticate(challenge.rand, challenge.autn);
    const cnonce = this.context.random.bytes(4).toString('hex');
    this.pending = { challenge, result, cnonce, uses: 0, securityServer: response.headers.all('Security-Server') };
    if (result.outcome !== 'success') {
      // 5.1.1.5.3: no SAs, and new values in Security-Client.
      security.withdraw();
      return { kind: 'invalid', error: invalidChallengeError(result) };
    }
    await this.acquire(() => security.installTemporary(agreement, result)).catch((error: unknown) => {
      throw toImsError(error, 'ipsec-failure', 'Installing the SAs');
    });
    return { kind: 'answered' };
  }

  accept(expires: number): void {
    if (this.security?.temporary) this.accepted = this.pending;
    this.pending = undefined;
    this.security?.confirm(expires + LIFETIME_MARGIN);
    // Nothing may use it now, and port 5060 is free for the next client.
    this.closePlain();
  }

  abandon(): void {
    this.pending = undefined;
    this.security?.withdraw();
  }

  admit(message: SipMessage, hop: Hop): Flow | undefined {
    const isResponse = message.method === undefined;
    // TS 33.203 7.1: an unprotected port takes only responses.
    if (this.plain?.carries(hop)) return isResponse ? this.plain : undefined;
    const { temporary, current, old } = this.security ?? {};
    if (current?.flow.carries(hop)) {
      // The 200 that made the set current may come twice, and says nothing about the P-CSCF's own switch.
      if (message.cseq.method !== 'REGISTER' && !old?.flow.carries(hop)) this.security?.retireOld();
      return current.flow;
    }
    if (old?.flow.carries(hop)) return old.flow;
    // 7.4.1a: a request here has overtaken the 200. Over UDP it will come again, but not over TCP.
    return temporary?.flow.carries(hop) && (isResponse || hop.transport === 'tcp') ? temporary.flow : undefined;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.acquiring;
    this.closePlain();
    await this.security?.close();
  }

  /** Runs a step that takes sockets or SAs, such that `close` waits for it and none starts afterwards. */
  private async acquire<T>(step: () => Promise<T>): Promise<T> {
    if (this.closed) throw closedError();
    const result = step();
    this.acquiring = result.catch(() => {});
    return result;
  }

  private openSecurity(): UeSecurity {
    if (!this.security) throw closedError();
    return this.security;
  }

  private closePlain(): void {
    if (this.plain) closePlainFlow(this.plain);
    this.plain = undefined;
  }

  private authorization(): string {
    const answer = this.pending ?? this.accepted;
    if (!answer) return openingAuthorization(this.context.user);
    // 5.1.1.4.2: the last nonce with the last response, which only verifies under the same count.
    const use = this.options.nonceReuse === 'count' ? ++answer.uses : 1;
    return akaAuthorization(this.context.user, answer.challenge, answer.result, { cnonce: answer.cnonce, use });
  }

  private objection(response: SipResponse, flow: Flow): ImsError | undefined {
    if (response.status >= 300) return algorithmMismatch(response, this.options.suites);
    if (flow.protected) return undefined;
    return new ImsError('sec-agree-failed', 'The network accepted a REGISTER in clear text, without AKA or sec-agree');
  }
}

function closedError(): ImsError {
  return new ImsError('aborted', 'The registration attempt was given up');
}

function invalidChallengeError(result: Exclude<AkaResult, { outcome: 'success' }>): ImsError {
  if (result.outcome === 'sync-failure') {
    return new ImsError('sync-failure', "The SIM refused the network's sequence number");
  }
  const message = "The SIM could not verify the network's challenge (MAC failure): their keys differ";
  return new ImsError('mac-failure', result.diagnosis ? `${message}. ${result.diagnosis}` : message, {
    hint: result.diagnosis && 'Correct the credentials as the message says.',
  });
}

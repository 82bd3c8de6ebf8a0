import { maskedKeys } from '../auth/aka-digest.js';
import { DIGEST_ALGORITHMS } from '../auth/algorithms.js';
import { type ImsError, toImsError } from '../base/errors.js';
import type { BackendChoice, IpsecBackend, Tunnel } from '../ipsec/backend.js';
import { LIFETIME_MARGIN } from '../ipsec/sa-set.js';
import { formatEntry, type IpsecMode } from '../ipsec/sec-agree.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { SipMessage, SipResponse } from '../sip/message.js';
import type { Flow } from '../transport/flow.js';
import { isPrivateIPv4, natAddressOf } from '../transport/nat.js';
import type { Hop } from '../transport/sip-port.js';
import { Acquisitions, closedError } from './acquisitions.js';
import { AkaExchange, akaAlgorithms, invalidChallengeError } from './aka-exchange.js';
import {
  type AccessContext,
  type AccessSession,
  type ChallengeOutcome,
  type RegisterParts,
  unauthenticatedError,
} from './mechanism.js';
import { agree, algorithmMismatch, incompleteAgreement, natMismatch, SEC_AGREE, serverEntries } from './negotiation.js';
import { closeFlow, openPlainFlow } from './ports.js';
import { UeSecurity } from './ue-security.js';

/** Seconds. RFC 3948 4. */
const NAT_KEEP_ALIVE = 20;

/** IMS AKA with IPsec: TS 24.229 5.1.1.2.2, 5.1.1.4.2, 5.1.1.5 and 5.1.1.6.2, and annex K behind a NAT. */
export class AkaIpsec implements AccessSession {
  readonly tellsAccessInClear = false;
  tunnel?: Tunnel;
  private readonly aka: AkaExchange;
  private readonly modes: readonly IpsecMode[];
  private readonly acquisitions = new Acquisitions();
  private plain?: Flow;
  private security?: UeSecurity;
  /** The Security-Server of the last successful authentication, and of the one under way. */
  private agreed?: string[];
  private proposed?: string[];

  constructor(private readonly context: AccessContext) {
    const { options, route, mayHaveNat } = context;
    const allowed = akaAlgorithms(options.algorithms ?? DIGEST_ALGORITHMS, 1);
    this.aka = new AkaExchange(context, allowed, options.algorithms && allowed[0]);
    // A second entry for each suite makes REGISTER too large for UDP, so it goes only where it may be needed.
    const offersTunnel = options.ipsec.nat ?? (mayHaveNat && isPrivateIPv4(route.localAddress));
    this.modes = offersTunnel && !route.localAddress.includes(':') ? ['trans', 'UDP-enc-tun'] : ['trans'];
  }

  get flow(): Flow | undefined {
    return this.security?.current?.flow;
  }

  get requestHeaders(): readonly Header[] {
    return [...headerLines('Security-Verify', this.agreed), ...SEC_AGREE];
  }

  open(): Promise<void> {
    return this.acquisitions.run(async () => {
      this.security = new UeSecurity(await this.openBackend(this.context.options.ipsec.backend), this.context);
      this.plain = await openPlainFlow(this.context);
    });
  }

  async prepareRegister(): Promise<RegisterParts> {
    const security = this.openSecurity();
    const offer = await this.acquisitions.run(() => security.offered());
    const origin = security.current?.flow ?? this.plain;
    const flow = security.temporary?.flow ?? origin;
    if (!flow) throw closedError();
    const entries: string[] = [];
    for (const mode of this.modes) {
      for (const suite of this.context.options.ipsec.suites) entries.push(formatEntry(suite, mode, offer));
    }
    return {
      flow,
      headers: [
        this.aka.authorization(),
        ...headerLines('Security-Client', entries),
        ...headerLines('Security-Verify', security.temporary ? this.proposed : this.agreed),
        ...SEC_AGREE,
      ],
      // TS 33.203 7.4.1a: a failure may come the way the first REGISTER went. A success never does.
      alsoAccept: (response, via) => via === origin && response.status >= 300,
      objection: (response) => this.objection(response, flow),
    };
  }

  async answer(response: SipResponse): Promise<ChallengeOutcome> {
    const { suites, akav2Keys } = this.context.options.ipsec;
    const security = this.openSecurity();
    const challenge = this.aka.challengeOf(response);
    const natAddress = this.tunnel?.innerAddress ?? (this.flow ? undefined : natAddressOf(response));
    const entries = serverEntries(response);
    // Before the SIM is asked, so that no sequence number is spent on a challenge that leads nowhere.
    const mismatch =
      algorithmMismatch(response.status, entries, suites) ??
      (natAddress && natMismatch(entries, natAddress, this.modes));
    if (mismatch) throw mismatch;
    const { spiC, spiS } = await this.acquisitions.run(() => security.offered());
    const agreement = agree(entries, suites, natAddress ? 'UDP-enc-tun' : 'trans', [spiC, spiS]);
    if (!agreement) return { kind: 'restart', error: incompleteAgreement(response) };

    const result = await this.aka.run(challenge);
    if (result.outcome !== 'success') {
      // 5.1.1.5.3: no SAs, and new values in Security-Client.
      security.withdraw();
      return { kind: 'invalid', error: invalidChallengeError(result) };
    }
    this.proposed = response.headers.all('Security-Server');
    const keys = akav2Keys === 'masked' ? maskedKeys(challenge.chosen, result) : result;
    const install = async (): Promise<void> => {
      if (natAddress && !this.tunnel) await this.enterTunnel(security, natAddress);
      await security.installTemporary(agreement, keys);
    };
    await this.acquisitions.run(install).catch((error: unknown) => {
      throw toImsError(error, 'ipsec-failure', 'Installing the SAs');
    });
    return { kind: 'answered' };
  }

  accept(expires: number): void {
    if (this.security?.temporary) this.agreed = this.proposed;
    this.aka.accept();
    this.security?.confirm(expires + LIFETIME_MARGIN);
    // Nothing may use it now, and port 5060 is free for the next client.
    this.closePlain();
  }

  abandon(): void {
    this.aka.abandon();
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
    await this.acquisitions.close();
    this.closePlain();
    await this.security?.close();
  }

  private openBackend(choice: BackendChoice): Promise<IpsecBackend> {
    const { options, route, transport, notify } = this.context;
    const { suites, stateDirectory, device, openBackend } = options.ipsec;
    const path = { localAddress: route.localAddress, device, tunnel: this.tunnel, needsTcp: transport === 'tcp' };
    return openBackend({ choice, suites, stateDirectory, notify, ...path }).catch((error: unknown) => {
      throw toImsError(error, 'ipsec-failure', 'Preparing IPsec');
    });
  }

  /** TS 33.203 M.7.2: the ports that were offered move to the NAT's address. */
  private async enterTunnel(security: UeSecurity, innerAddress: string): Promise<void> {
    const { pcscf, options } = this.context;
    const keepAlive = options.keepAlive === false ? undefined : (options.keepAlive ?? NAT_KEEP_ALIVE);
    this.tunnel = { role: 'ue', innerAddress, peerAddress: pcscf.address, keepAlive };
    await security.moveTo(await this.openBackend(security.backendName));
  }

  private openSecurity(): UeSecurity {
    if (!this.security) throw closedError();
    return this.security;
  }

  private closePlain(): void {
    if (this.plain) closeFlow(this.plain);
    this.plain = undefined;
  }

  private objection(response: SipResponse, flow: Flow): ImsError | undefined {
    const { status } = response;
    if (status >= 300) return algorithmMismatch(status, serverEntries(response), this.context.options.ipsec.suites);
    return flow.protected ? undefined : unauthenticatedError();
  }
}

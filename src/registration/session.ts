import { hostname } from 'node:os';
import type { AccessSession, SecurityChange } from '../access/mechanism.js';
import type { Timer } from '../base/clock.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError, type Notice } from '../base/errors.js';
import { randomToken } from '../base/random.js';
import type { Identity } from '../sim/identity.js';
import { headerLines } from '../sip/headers.js';
import type { RequestDraft, SipResponse } from '../sip/message.js';
import { parseSeconds } from '../sip/syntax.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import { type Flow, sameLeg } from '../transport/flow.js';
import { type IncomingRequest, type Passage, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Hop } from '../transport/sip-port.js';
import { type AccessNetwork, formatAccessNetwork, guessAccessNetwork, timersFor } from './access-network.js';
import type { Binding } from './bindings.js';
import { imeiInstanceId, uuidInstanceId } from './contact.js';
import type { Path } from './locate.js';
import type { Event, ExchangeEvent, Job } from './machine/types.js';
import { RegEvent } from './reg-event.js';
import { buildRegister } from './register-builder.js';
import { grantOf, pathFailureOf, refusalError } from './replies.js';
import type { Settings } from './settings.js';
import type { SimLink } from './sim-link.js';
import { answerUnserved, extensionRefusal } from './unserved.js';

export interface SessionHooks {
  dispatch(event: Event): void;
  /** The binding whose route other requests take, while registered. */
  binding(): Binding | undefined;
  notify(notice: Notice): void;
  onPassage(passage: Passage): void;
  onSecurityChange(change: SecurityChange): void;
}

export interface Subscriber extends Identity {
  imei?: string;
}

/** A P-CSCF that keeps closing the idle connection gets it back no more often than this. */
const RECONNECT_INTERVAL = 30_000;

export function timersOf(settings: Settings, access = settings.accessNetwork): SipTimers {
  return { ...timersFor(access), ...settings.timers };
}

/** The SIP side of one initial registration and all that follows it: one subscriber, address and P-CSCF. */
export class Session {
  readonly access: AccessSession;
  readonly timers: SipTimers;
  private readonly endpoint: SipEndpoint;
  private readonly contactUser: string;
  private readonly instanceId: string;
  private readonly fromTag: string;
  private callId: string;
  private sequence = 0;
  private regEvent?: RegEvent;
  private hasWorked = false;
  private reconnect?: Timer;
  private nextReconnectAt = 0;

  constructor(
    private readonly settings: Settings,
    private readonly subscriber: Subscriber,
    readonly path: Path,
    sim: SimLink,
    private readonly hooks: SessionHooks,
  ) {
    const { clock, random, network, transport } = settings;
    const { imei, impi, application } = subscriber;
    this.timers = timersOf(settings, this.accessNetwork);
    this.contactUser = random.bytes(8).toString('hex');
    this.instanceId = settings.instanceId ?? (imei ? imeiInstanceId(imei) : uuidInstanceId(hostname(), impi));
    this.fromTag = randomToken(random, 6);
    this.callId = randomToken(random, 12);
    const shared = { clock, random, timers: this.timers };
    this.endpoint = new SipEndpoint({
      ...shared,
      admit: (message, hop) => this.access.admit(message, hop),
      onRequest: (incoming) => this.onRequest(incoming),
      onPassage: hooks.onPassage,
      onMalformed: (error) => hooks.notify({ code: 'malformed-message', message: error.message, error }),
      onDisconnect: (hop) => this.onDisconnect(hop),
    });
    this.access = settings.mechanism({
      ...shared,
      ...path,
      network,
      transport,
      endpoint: this.endpoint,
      user: subscriber,
      authenticate: (rand, autn) => sim.authenticate({ rand, autn, application }),
      notify: hooks.notify,
      onSecurityChange: hooks.onSecurityChange,
      onLost: (error) => hooks.dispatch({ type: 'lost', error }),
    });
  }

  /** Sends one REGISTER and says what its final response means. */
  async register(job: Job, expires: number, newCallId: boolean): Promise<ExchangeEvent> {
    const { clock, random, featureTags, userAgent } = this.settings;
    const { flow, headers, alsoAccept, objection } = await this.access.prepareRegister();
    if (newCallId) this.callId = randomToken(random, 12);
    const sent = { identity: job.identity, contactUri: this.contactUri(flow), at: clock.now() };
    const draft = buildRegister({
      domain: this.subscriber.domain,
      identity: job.identity,
      fromTag: this.fromTag,
      callId: this.callId,
      sequence: ++this.sequence,
      binding: job.kind === 'fetch' ? undefined : { ...sent, instanceId: this.instanceId, featureTags, expires },
      mechanismHeaders: headers,
      accessNetworkInfo: this.accessNetworkInfo(flow),
      userAgent,
    });
    const response = await this.endpoint.request(flow, draft, { alsoAccept });
    if (response.status === 401) return { type: 'challenged', response };
    const error = objection(response) ?? (response.status >= 300 ? refusalError(response) : undefined);
    if (error) return { type: 'failed', error, minExpires: parseSeconds(response.headers.get('Min-Expires')) };

    const grant = grantOf(response, sent);
    if (job.kind !== 'register') return { type: 'granted', grant: { ...grant, expires: 0 } };
    if (grant.expires === 0) throw new ImsError('network-failure', 'The network accepted the REGISTER for 0 seconds');
    if (!grant.contacts.some(({ own }) => own)) {
      const message = `The 200 does not list our contact, so the registration is taken to last ${grant.expires} s`;
      this.hooks.notify({ code: 'binding-not-listed', message });
    }
    return { type: 'granted', grant };
  }

  async authenticate(challenge: SipResponse): Promise<ExchangeEvent> {
    const outcome = await this.access.answer(challenge);
    return outcome.kind === 'answered' ? { type: 'answered' } : { type: outcome.kind, error: outcome.error };
  }

  subscribe(binding: Binding): void {
    const { flow } = this.access;
    if (!flow) return;
    this.regEvent = new RegEvent({
      clock: this.settings.clock,
      random: this.settings.random,
      timers: this.timers,
      identity: binding.identities[0] ?? binding.identity,
      contactUri: this.contactUri(flow),
      route: () => this.route(this.access.flow ?? flow),
      send: (request) => this.request(request),
      onUpdate: (update) => this.hooks.dispatch({ type: 'reginfo', update }),
      notify: this.hooks.notify,
    });
    this.regEvent.start();
  }

  unsubscribe(): void {
    this.regEvent?.stop();
  }

  /** Stops all that the session would do of its own accord. It still answers requests. */
  quiesce(): void {
    this.unsubscribe();
    this.reconnect?.cancel();
    this.nextReconnectAt = Number.POSITIVE_INFINITY;
    this.endpoint.abortOutgoing();
  }

  close(): Promise<void> {
    this.quiesce();
    return this.access.close();
  }

  private get accessNetwork(): AccessNetwork | undefined {
    return this.settings.accessNetwork ?? guessAccessNetwork(this.path.route.interfaceName);
  }

  /** It tells where the device is, so it never goes in clear (TS 24.229 5.1.1.2.1 h). */
  private accessNetworkInfo(flow: Flow): string | undefined {
    const access = flow.protected ? this.accessNetwork : undefined;
    return access && formatAccessNetwork(access);
  }

  private contactUri(flow: Flow): string {
    return `sip:${this.contactUser}@${formatEndpoint(flow.contact)}`;
  }

  /** TS 24.229 5.1.2A.1.1 */
  private route(flow: Flow): string[] {
    return [`<sip:${formatEndpoint(flow.client.remote)};lr>`, ...(this.hooks.binding()?.serviceRoute ?? [])];
  }

  /** A request other than REGISTER. What becomes of it may show that the registration is gone (5.1.2A.1.6). */
  private async request(draft: RequestDraft): Promise<SipResponse> {
    const { flow, requestHeaders } = this.access;
    if (!flow) throw new ImsError('invalid-state', 'The client is not registered');
    const headers = [
      ...draft.headers,
      ...requestHeaders,
      ...headerLines('P-Access-Network-Info', this.accessNetworkInfo(flow)),
      ...headerLines('User-Agent', this.settings.userAgent),
    ];
    try {
      const response = await this.endpoint.request(flow, { ...draft, headers });

      const binding = this.hooks.binding();
      const error = binding && pathFailureOf(response, binding, transactionTimeout(this.timers));
      if (error) this.hooks.dispatch({ type: 'path-failed', error, hadWorked: this.hasWorked });
      else this.hasWorked = true;
      return response;
    } catch (error) {
      if (error instanceof ImsError && (error.code === 'protected-timeout' || error.code === 'pcscf-unreachable')) {
        // Some networks answer nothing but REGISTER. Until this one has shown otherwise, a refresh is the test.
        const isProof = this.hasWorked && flow === this.access.flow;
        this.hooks.dispatch(isProof ? { type: 'path-failed', error, hadWorked: true } : { type: 'changed' });
      }
      throw error;
    }
  }

  private onRequest(incoming: IncomingRequest): void {
    const { request, respond } = incoming;
    const refusal = request.method === 'NOTIFY' ? extensionRefusal(request) : undefined;
    if (refusal || !this.regEvent?.receive(incoming)) respond(refusal ?? answerUnserved(request));
  }

  /** A P-CSCF may send its requests only down the connection that we opened, so that one is kept up. */
  private onDisconnect(hop: Hop): void {
    const { clock, transport } = this.settings;
    const { flow } = this.access;
    if (transport !== 'tcp' || !flow || !sameLeg(hop, flow.client) || !Number.isFinite(this.nextReconnectAt)) return;
    this.reconnect?.cancel();
    this.reconnect = clock.after(Math.max(this.timers.t1, this.nextReconnectAt - clock.now()), () => {
      this.nextReconnectAt = clock.now() + RECONNECT_INTERVAL;
      if (flow !== this.access.flow) return;
      // If it is refused, a refresh shows whether the P-CSCF still knows us.
      hop.port.connect(hop.remote).catch(() => flow === this.access.flow && this.hooks.dispatch({ type: 'changed' }));
    });
  }
}

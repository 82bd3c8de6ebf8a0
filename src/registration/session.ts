import type { AccessSession, SecurityChange } from '../access/mechanism.js';
import { type MechanismName, mechanismNamed } from '../access/mechanisms.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError, type Notice } from '../base/errors.js';
import type { SimProfile } from '../sim/adapter.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { ResponseDraft, SipResponse } from '../sip/message.js';
import { parseSeconds } from '../sip/syntax.js';
import type { SipTimers } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import { natAddressOf } from '../transport/nat.js';
import { type IncomingRequest, type Passage, SipEndpoint } from '../transport/sip-endpoint.js';
import {
  type AccessNetwork,
  formatAccessNetwork,
  guessAccessNetwork,
  mayHaveNat,
  timersFor,
} from './access-network.js';
import type { Binding } from './bindings.js';
import type { Path } from './discovery/paths.js';
import { FlowKeeper } from './flow-keeper.js';
import type { LastingSubscription } from './lasting-subscription.js';
import { Line } from './line.js';
import type { Event, ExchangeEvent, Job } from './machine/types.js';
import { regEventSubscription } from './reg-event.js';
import { RegisterSeries } from './register-series.js';
import { confirmsOutbound, grantOf, refusalError } from './replies.js';
import { Requester } from './requester.js';
import type { Settings } from './settings.js';
import type { SimLink } from './sim-link.js';
import type { Subscriber } from './subscriber.js';
import { answerUnserved, extensionRefusal } from './unserved.js';

export interface SessionHooks {
  /** This flow's number among the device's (RFC 5626 4.2), if outbound is in use. */
  regId?: number;
  hasOtherFlow(): boolean;
  dispatch(event: Event): void;
  /** Empty unless this session is the one that is registered. */
  bindings(): readonly Binding[];
  notify(notice: Notice): void;
  onPassage(passage: Passage): void;
  onSecurityChange(change: SecurityChange): void;
}

export interface SessionPlan {
  profile: SimProfile;
  subscriber: Subscriber;
  path: Path;
  mechanism: MechanismName;
  sim?: SimLink;
}

export function timersOf(settings: Settings, access = settings.accessNetwork, interfaceName?: string): SipTimers {
  return { ...timersFor(access, interfaceName), ...settings.timers };
}

/** The SIP side of one initial registration and all that follows it: one subscriber, address and P-CSCF. */
export class Session {
  readonly access: AccessSession;
  readonly timers: SipTimers;
  readonly path: Path;
  readonly line: Line;
  readonly registers: RegisterSeries;
  readonly mechanism: MechanismName;
  /** Whether the network has confirmed RFC 5626. */
  isOutbound = false;
  /** The NAT's, if there is one. */
  publicAddress?: string;
  private readonly endpoint: SipEndpoint;
  private readonly requester: Requester;
  private readonly keeper: FlowKeeper;
  private readonly contactUser: string;
  private regEvent?: LastingSubscription;

  constructor(
    private readonly settings: Settings,
    private readonly plan: SessionPlan,
    private readonly hooks: SessionHooks,
  ) {
    const { clock, random, network } = settings;
    const { profile, subscriber, path, sim } = plan;
    const onLost = (error: ImsError): void => hooks.dispatch({ type: 'lost', error });
    this.path = path;
    this.mechanism = plan.mechanism;
    this.timers = this.currentTimers();
    this.contactUser = random.bytes(8).toString('hex');
    this.registers = new RegisterSeries(settings, subscriber, profile.imei, hooks.regId);
    const shared = { clock, random, timers: this.timers };
    this.endpoint = new SipEndpoint({
      admit: (message, hop) => this.access.admit(message, hop),
      onRequest: (incoming) => this.onRequest(incoming),
      onPassage: hooks.onPassage,
      onMalformed: (error) => hooks.notify({ code: 'malformed-message', message: error.message, error }),
      onDisconnect: (hop) => this.keeper.onDisconnect(hop),
      ...shared,
    });
    this.access = new (mechanismNamed(plan.mechanism).Session)({
      network,
      options: settings.access,
      endpoint: this.endpoint,
      user: subscriber,
      mayHaveNat: mayHaveNat(this.accessNetwork),
      authenticate: (rand, autn) =>
        sim?.authenticate({ rand, autn, application: subscriber.application }) ??
        Promise.reject(new ImsError('sim-absent', 'AKA needs a SIM')),
      notify: hooks.notify,
      onSecurityChange: hooks.onSecurityChange,
      onLost,
      ...path,
      ...shared,
    });
    const { endpoint, access } = this;
    this.requester = new Requester({
      endpoint,
      access,
      deviceHeaders: (flow) => this.deviceHeaders(flow),
      ...hooks,
      ...shared,
    });
    this.line = new Line({
      subscriber,
      profile,
      localAddress: path.route.localAddress,
      requester: this.requester,
      bindings: hooks.bindings,
      contactUri: () => (access.flow ? this.contactUri(access.flow) : ''),
      isOutbound: () => this.isOutbound,
      mediaSecurity: () => this.registers.mediaSecurity,
      ...shared,
    });
    this.keeper = new FlowKeeper({
      keepAlive: settings.access.keepAlive,
      flow: () => access.flow,
      probe: (flow) => this.requester.probe(flow),
      onDoubt: () => hooks.dispatch({ type: 'changed' }),
      onLost,
      ...shared,
    });
  }

  /** Sends one REGISTER and says what its final response means. */
  async register(job: Job, expires: number, newCallId: boolean): Promise<ExchangeEvent> {
    const { clock, access } = this.settings;
    const { registers } = this;
    // Everyone holds this object, so a change of access reaches them all.
    Object.assign(this.timers, this.currentTimers());
    const { flow, headers, alsoAccept, objection } = await this.access.prepareRegister(job.kind);
    if (newCallId) registers.changeCallId();
    const sent = { identity: job.identity, contactUri: this.contactUri(flow), at: clock.now() };
    const deviceHeaders = this.deviceHeaders(flow);
    const draft = registers.next({ job, expires, contactUri: sent.contactUri, accessHeaders: headers, deviceHeaders });
    // TS 24.229 5.1.1.2.1 d
    const keep = job.kind === 'register' && access.keepAlive !== false && mayHaveNat(this.accessNetwork);
    const response = await this.endpoint.request(flow, draft, { alsoAccept, keep });
    const { status } = response;
    registers.learnFrom(response);
    if (status === 401) return { type: 'challenged', response };
    if (status === 439 && registers.regId && !this.hooks.hasOtherFlow()) return this.giveUpOutbound(response);
    const error = objection(response) ?? (status >= 300 ? refusalError(response) : undefined);
    if (error) return { type: 'failed', error, minExpires: parseSeconds(response.headers.get('Min-Expires')) };

    const grant = grantOf(response, sent);
    if (job.kind !== 'register') return { type: 'granted', grant: { ...grant, expires: 0 } };
    if (grant.expires === 0) throw new ImsError('expired', 'The network accepted the REGISTER for 0 seconds');
    this.noteSuccess(flow, response);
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

  subscribe(): void {
    const { flow } = this.access;
    if (!flow) return;
    this.regEvent = regEventSubscription({
      clock: this.settings.clock,
      random: this.settings.random,
      line: this.line,
      // RFC 5626 4.3: the dialog's requests must take this flow too.
      contactUri: `${this.contactUri(flow)}${this.isOutbound ? ';ob' : ''}`,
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
    this.keeper.stop();
    this.endpoint.abortOutgoing();
  }

  close(): Promise<void> {
    this.quiesce();
    this.endpoint.abortAll();
    return this.access.close();
  }

  private currentTimers(): SipTimers {
    return timersOf(this.settings, this.accessNetwork, this.path.route.interfaceName);
  }

  private get accessNetwork(): AccessNetwork | undefined {
    return (
      this.settings.accessNetwork ?? guessAccessNetwork(this.path.route.interfaceName, this.plan.profile.network?.cell)
    );
  }

  /** P-Access-Network-Info tells where the device is, so it waits for protection if any will come (5.1.1.2.1 h). */
  private deviceHeaders(flow: Flow): Header[] {
    const access = flow.protected || this.access.tellsAccessInClear ? this.accessNetwork : undefined;
    return [
      ...headerLines('P-Access-Network-Info', access && formatAccessNetwork(access)),
      ...headerLines('User-Agent', this.settings.userAgent),
    ];
  }

  private contactUri(flow: Flow): string {
    const sos = this.settings.emergency ? ';sos' : '';
    return `sip:${this.contactUser}@${formatEndpoint(flow.contact)}${flow.uriParameter}${sos}`;
  }

  /** RFC 5626 4.2.1 */
  private giveUpOutbound(response: SipResponse): ExchangeEvent {
    const error = refusalError(response);
    this.registers.regId = undefined;
    this.hooks.notify({ code: 'outbound-unavailable', message: `${error.message}, so there is one flow`, error });
    return { type: 'restart', error };
  }

  private noteSuccess(flow: Flow, response: SipResponse): void {
    const { tunnel } = this.access;
    this.isOutbound = this.registers.regId !== undefined && confirmsOutbound(response);
    this.publicAddress = tunnel?.innerAddress ?? natAddressOf(response);
    if (!tunnel) this.keeper.keepOpen(flow, response);
    else if (tunnel.keepAlive) this.keeper.watchTunnel(tunnel.keepAlive);
  }

  private onRequest(incoming: IncomingRequest): void {
    const { services } = this.settings;
    const { request, flow, toTag, onCancel, onAck } = incoming;
    // TS 24.229 5.1.2A.2
    const respond = (response: ResponseDraft): void =>
      incoming.respond({
        ...response,
        headers: [...(response.headers ?? []), ...(response.status > 100 ? this.deviceHeaders(flow) : [])],
      });
    const offered = { request, toTag, onCancel, onAck, respond, line: this.line };
    const refusal = extensionRefusal(request, services.capabilities);
    if (!refusal && (this.regEvent?.receive(offered) || (this.line.isUp && services.receive(offered)))) return;
    const answer = refusal ?? answerUnserved(request, services.capabilities);
    // Between registrations no service is asked, and that is not for want of one.
    respond(answer.status === 415 && !this.line.isUp ? { status: 480 } : answer);
  }
}

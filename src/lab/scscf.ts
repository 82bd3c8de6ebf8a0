import type { MechanismName } from '../access/mechanisms.js';
import { tagOf, urisIn } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { SipRequest } from '../sip/message.js';
import type { IncomingRequest } from '../transport/sip-endpoint.js';
import { type Access, AkaAuthenticator, type Verdict } from './aka-authenticator.js';
import type { NamedFault } from './faults.js';
import type { Subscriber } from './hss.js';
import type { Link } from './link.js';
import type { LabSettings } from './options.js';
import { PasswordAuthenticator } from './password-authenticator.js';
import { RegNotifier } from './reg-notifier.js';
import { type Binding, Registrar } from './registrar.js';
import { credentialsOf, refusal, restorationResponse, serviceRouteOf } from './responses.js';
import { Directory } from './services/directory.js';
import { Switchboard } from './services/switchboard.js';

function usesPassword(mechanism: MechanismName): boolean {
  return mechanism === 'digest' || mechanism === 'digest-tls';
}

/** The S-CSCF. The P-CSCFs call it directly, with no SIP in between. */
export class Scscf {
  readonly registrar: Registrar;
  readonly directory: Directory;
  readonly switchboard: Switchboard;
  private readonly aka: AkaAuthenticator;
  private readonly passwords: PasswordAuthenticator;
  private readonly notifier: RegNotifier;
  private readonly byImpi: Map<string, Subscriber>;

  constructor(private readonly settings: LabSettings) {
    this.byImpi = new Map(settings.subscribers.map((subscriber) => [subscriber.impi, subscriber]));
    this.aka = new AkaAuthenticator(settings);
    this.passwords = new PasswordAuthenticator(settings);
    this.registrar = new Registrar({ ...settings, onChange: (binding) => void this.onChange(binding) });
    this.directory = new Directory(settings.subscribers, this.registrar);
    this.switchboard = new Switchboard({ ...settings, directory: this.directory });
    this.notifier = new RegNotifier(settings.clock, this.registrar);
  }

  /** By the private identity, or for a REGISTER without one by the public. */
  subscriberOf(request: SipRequest): Subscriber | undefined {
    const impi = credentialsOf(request).get('username');
    if (impi !== undefined) return this.byImpi.get(impi);
    return this.settings.subscribers.find((subscriber) =>
      subscriber.implicitSetOf(urisIn(request.headers, 'To')[0] ?? ''),
    );
  }

  /** `expires` comes with a 200. */
  register(request: SipRequest, link: Link, access: Access, fault?: NamedFault): Verdict & { expires?: number } {
    const subscriber = this.subscriberOf(request);
    const identities = subscriber?.implicitSetOf(urisIn(request.headers, 'To')[0] ?? '');
    if (!subscriber) return { response: refusal(403, 'The private identity is unknown') };
    if (!identities) return { response: refusal(403, 'The public identity is not that of this user') };
    if (request.uri !== `sip:${subscriber.domain}`)
      return { response: refusal(403, 'The Request-URI is not the home domain') };
    const tooBrief = this.registrar.refusalOf(request);
    const verdict = tooBrief ? { response: tooBrief } : this.authenticate(request, subscriber, access, fault);
    if ('response' in verdict) return verdict;

    link.isRegistering = true;
    const { response, expires } = this.registrar.update(request, subscriber, identities, link);
    link.isRegistering = false;
    return { response: { ...response, headers: [...(response.headers ?? []), ...verdict] }, expires };
  }

  /** A request other than REGISTER (TS 24.229 5.4.3.2). */
  serve(incoming: IncomingRequest, link: Link, mechanism: MechanismName, fault?: NamedFault): void {
    const { request, respond } = incoming;
    const subscriber = this.byImpi.get(link.impi);
    if (!subscriber) return;
    const isInitial = tagOf(request.headers, 'To') === undefined;
    const claimed = ['P-Preferred-Identity', 'From'].flatMap((name) => urisIn(request.headers, name));
    const isChallenged = this.settings.challengeRequests && usesPassword(mechanism);
    const verdict = isChallenged ? this.passwords.check(request, subscriber, false) : undefined;
    if (fault === 'restoration' || !this.isRegistered(subscriber, link))
      respond(restorationResponse(subscriber.domain));
    else if (verdict && 'status' in verdict) respond(verdict);
    else if (isInitial && request.headers.list('Route').at(-1) !== serviceRouteOf(subscriber.domain)) {
      respond(refusal(400, 'The Route does not follow the Service-Route'));
    } else if (isInitial && !claimed.every((uri) => uri.endsWith('@anonymous.invalid') || subscriber.mayUse(uri))) {
      respond(refusal(403, 'The identity in From or P-Preferred-Identity is barred or unknown'));
    } else if (request.method === 'SUBSCRIBE') this.notifier.subscribe(incoming, subscriber, link);
    else this.switchboard.receive({ ...incoming, subscriber, link, identity: claimed[0] ?? '' });
  }

  /** Forgets every registration, as after a crash. */
  clear(): void {
    this.registrar.clear();
    this.notifier.clear();
    this.passwords.clear();
  }

  /** The refusal or challenge, or for an authentic request what its 200 must add. */
  private authenticate(
    request: SipRequest,
    subscriber: Subscriber,
    access: Access,
    fault?: NamedFault,
  ): Verdict | Header[] {
    const { mechanism } = access;
    if (mechanism === 'aka-ipsec' || mechanism === 'aka-tls')
      return this.aka.check(request, subscriber, access, fault) ?? [];
    if (usesPassword(mechanism)) {
      const result = this.passwords.check(
        request,
        subscriber,
        subscriber.mustAuthenticate || this.settings.challengeAlways,
      );
      if ('status' in result) return { response: result };
      subscriber.mustAuthenticate = false;
      return [result.info];
    }
    // The lab has no bearer or line to ask, so GIBA and NASS are taken on trust.
    const { certificateName: name } = subscriber;
    const isVouchedFor = mechanism !== 'certificate' || (name !== undefined && access.isCertifiedAs?.(name));
    return isVouchedFor ? [] : { response: refusal(403, "The client's certificate is not this subscriber's") };
  }

  private isRegistered(subscriber: Subscriber, link: Link): boolean {
    return this.registrar.bindingsOf(subscriber).some((binding) => binding.link === link);
  }

  private async onChange(binding: Binding): Promise<void> {
    const { subscriber, link, event } = binding;
    // A UE that has just de-registered drops its SAs at the 200, so no NOTIFY would reach it (5.1.1.6.2).
    if (link.isRegistering && event === 'unregistered' && !this.isRegistered(subscriber, link))
      this.notifier.forget(link);
    const told = this.notifier.onChange(binding);
    // Once the 200 has left, and the P-CSCF has taken the new SAs into use.
    void Promise.resolve().then(() => this.switchboard.sms.pump(subscriber));
    await told;
    if (!this.isRegistered(subscriber, link)) link.retire();
  }
}

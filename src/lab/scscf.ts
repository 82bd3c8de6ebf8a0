import type { Clock } from '../base/clock.js';
import type { Random } from '../base/random.js';
import { tagOf, urisIn } from '../sip/fields.js';
import type { SipRequest } from '../sip/message.js';
import type { IncomingRequest } from '../transport/sip-endpoint.js';
import { Authenticator, type Protection, type Verdict } from './authenticator.js';
import type { NamedFault } from './faults.js';
import type { Subscriber } from './hss.js';
import { RegNotifier } from './reg-notifier.js';
import { type Binding, Registrar } from './registrar.js';
import { credentialsOf, refusal, restorationResponse, serviceRouteOf } from './responses.js';
import type { UeLink } from './ue-link.js';

export interface ScscfOptions {
  clock: Clock;
  random: Random;
  subscribers: readonly Subscriber[];
  maxExpires: number;
  minExpires: number;
  challengeAlways: boolean;
}

/** The S-CSCF. The P-CSCFs call it directly, with no SIP in between. */
export class Scscf {
  readonly registrar: Registrar;
  private readonly authenticator: Authenticator;
  private readonly notifier: RegNotifier;
  private readonly byImpi: Map<string, Subscriber>;

  constructor(options: ScscfOptions) {
    this.byImpi = new Map(options.subscribers.map((subscriber) => [subscriber.impi, subscriber]));
    this.authenticator = new Authenticator(options.clock, options.challengeAlways);
    this.registrar = new Registrar({ ...options, onChange: (binding) => void this.onChange(binding) });
    this.notifier = new RegNotifier(options.clock, options.random, this.registrar);
  }

  /** `expires` comes with a 200. */
  register(
    request: SipRequest,
    link: UeLink,
    protection: Protection,
    fault?: NamedFault,
  ): Verdict & { expires?: number } {
    const subscriber = this.byImpi.get(credentialsOf(request).get('username') ?? '');
    const identities = subscriber?.implicitSetOf(urisIn(request.headers, 'To')[0] ?? '');
    if (!subscriber) return { response: refusal(403, 'The private identity is unknown') };
    if (!identities) return { response: refusal(403, 'The public identity is not that of this user') };
    if (request.uri !== `sip:${subscriber.domain}`)
      return { response: refusal(403, 'The Request-URI is not the home domain') };
    const response = this.registrar.refusalOf(request);
    if (response) return { response };
    return (
      this.authenticator.check(request, subscriber, protection, fault) ??
      this.registrar.update(request, subscriber, identities, link)
    );
  }

  /** A request other than REGISTER (TS 24.229 5.4.3.2). */
  serve(incoming: IncomingRequest, link: UeLink, fault?: NamedFault): void {
    const { request, respond } = incoming;
    const subscriber = this.byImpi.get(link.impi);
    if (!subscriber) return;
    const isInitial = tagOf(request.headers, 'To') === undefined;
    if (fault === 'restoration' || !this.isRegistered(subscriber, link))
      respond(restorationResponse(subscriber.domain));
    else if (isInitial && request.headers.list('Route').at(-1) !== serviceRouteOf(subscriber.domain)) {
      respond(refusal(400, 'The Route does not follow the Service-Route'));
    } else if (!subscriber.mayUse(urisIn(request.headers, 'From')[0] ?? '')) {
      respond(refusal(403, 'The identity in From is barred or unknown'));
    } else if (request.method === 'SUBSCRIBE') this.notifier.subscribe(incoming, subscriber, link);
    else respond({ status: request.method === 'OPTIONS' ? 200 : 501 });
  }

  /** Forgets every registration, as after a crash. */
  clear(): void {
    this.registrar.clear();
    this.notifier.clear();
  }

  private isRegistered(subscriber: Subscriber, link: UeLink): boolean {
    return this.registrar.bindingsOf(subscriber).some((binding) => binding.link === link);
  }

  private async onChange(binding: Binding): Promise<void> {
    const { subscriber, link, event } = binding;
    // A UE that has just de-registered drops its SAs at the 200, so no NOTIFY would reach it (5.1.1.6.2).
    if (link.isRegistering && event === 'unregistered' && !this.isRegistered(subscriber, link))
      this.notifier.forget(link);
    await this.notifier.onChange(binding);
    if (!this.isRegistered(subscriber, link)) link.retire();
  }
}

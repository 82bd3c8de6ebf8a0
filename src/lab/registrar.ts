import type { Timer } from '../base/clock.js';
import { type Address, addressesIn } from '../sip/fields.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { parseSeconds, quote } from '../sip/syntax.js';
import { sameUri } from '../sip/uri.js';
import type { Subscriber } from './hss.js';
import type { Link } from './link.js';
import type { LabSettings } from './options.js';
import { refusal, serviceRouteOf } from './responses.js';

export type EndingEvent = 'deactivated' | 'rejected' | 'probation' | 'unregistered' | 'expired';

export interface Binding {
  readonly id: number;
  readonly subscriber: Subscriber;
  readonly identities: readonly string[];
  readonly contact: Address;
  readonly link: Link;
  readonly publicGruu?: string;
  readonly isEmergency: boolean;
  /** Of RFC 5626. */
  readonly regId?: string;
  expiresAt: number;
  /** What last happened to it (RFC 3680 5.1). */
  event: 'registered' | 'refreshed' | 'shortened' | EndingEvent;
  isActive: boolean;
  retryAfter?: number;
  timer?: Timer;
}

export interface RegistrarOptions extends LabSettings {
  onChange(binding: Binding): void;
}

function instanceOf(contact: Address): string | undefined {
  return contact.parameters.get('+sip.instance');
}

function isEmergency(contact: Address): boolean {
  return /;sos(;|$)/i.test(contact.uri);
}

/** The S-CSCF's bindings (RFC 3261 10.3). */
export class Registrar {
  private readonly bySubscriber = new Map<Subscriber, Set<Binding>>();
  private lastId = 0;

  constructor(private readonly options: RegistrarOptions) {}

  bindingsOf(subscriber: Subscriber): Binding[] {
    return [...(this.bySubscriber.get(subscriber) ?? [])];
  }

  secondsLeft(binding: Binding): number {
    return Math.round((binding.expiresAt - this.options.clock.now()) / 1000);
  }

  /** Checked before the challenge, so that no vector is spent on it. */
  refusalOf(request: SipRequest): ResponseDraft | undefined {
    const { minExpires } = this.options;
    const isTooBrief = addressesIn(request.headers, 'Contact').some((contact) => {
      const expires = this.requestedExpiry(request, contact);
      return expires > 0 && expires < minExpires;
    });
    return isTooBrief ? refusal(423, 'The expiry is too brief', [['Min-Expires', String(minExpires)]]) : undefined;
  }

  /** Applies an authentic REGISTER. Returns the 200 and the seconds granted. */
  update(
    request: SipRequest,
    subscriber: Subscriber,
    identities: readonly string[],
    link: Link,
  ): { response: ResponseDraft; expires: number } {
    const { maxExpires, minExpires, keepAlive } = this.options;
    const ofThisSet = (): Binding[] =>
      this.bindingsOf(subscriber).filter((binding) => binding.identities === identities);
    let granted = 0;
    let isOutbound = false;
    for (const contact of addressesIn(request.headers, 'Contact')) {
      const expires = Math.min(this.requestedExpiry(request, contact), Math.max(maxExpires, minExpires));
      const existing = ofThisSet().find((binding) => sameUri(binding.contact.uri, contact.uri));
      const regId = this.regIdOf(contact);
      isOutbound ||= regId !== undefined && request.headers.list('Supported').includes('outbound');
      // TS 24.229 5.4.1.2.2: a device's new contact replaces its old one, of the same flow and kind.
      const isRival = (other: Binding): boolean =>
        instanceOf(other.contact) === instanceOf(contact) &&
        other.isEmergency === isEmergency(contact) &&
        (regId === undefined || other.regId === undefined || other.regId === regId);
      const isReplaced = (other: Binding): boolean =>
        contact.uri === '*' || (isRival(other) && (other.link !== link || !sameUri(other.contact.uri, contact.uri)));
      for (const old of this.bindingsOf(subscriber).filter(isReplaced)) this.end(old, 'unregistered');
      if (expires > 0) {
        const binding = existing?.isActive ? existing : this.add(subscriber, identities, contact, link);
        this.setExpiry(binding, expires, binding === existing ? 'refreshed' : 'registered');
      } else if (existing) this.end(existing, 'unregistered');
      granted = Math.max(granted, expires);
    }
    const headers: Header[] = [
      ...ofThisSet().map((binding): Header => ['Contact', this.listed(binding)]),
      ['Path', `<${link.uri};lr${isOutbound ? ';ob' : ''}>`],
      ...headerLines('Require', isOutbound ? 'outbound' : undefined),
      ...headerLines('Flow-Timer', isOutbound ? keepAlive?.toString() : undefined),
      ['Service-Route', serviceRouteOf(subscriber.domain)],
      ['P-Associated-URI', identities.map((uri) => `<${uri}>`).join(', ')],
    ];
    return { response: { status: 200, headers, keep: keepAlive ?? 0 }, expires: granted };
  }

  setExpiry(binding: Binding, seconds: number, event: 'registered' | 'refreshed' | 'shortened'): void {
    const { clock, onChange } = this.options;
    binding.timer?.cancel();
    binding.timer = clock.after(seconds * 1000, () => this.end(binding, 'expired'));
    binding.expiresAt = clock.now() + seconds * 1000;
    binding.event = event;
    onChange(binding);
  }

  end(binding: Binding, event: EndingEvent, retryAfter?: number): void {
    if (!this.bySubscriber.get(binding.subscriber)?.delete(binding)) return;
    binding.timer?.cancel();
    Object.assign(binding, { event, retryAfter, isActive: false });
    this.options.onChange(binding);
  }

  /** Forgets everything and tells nobody. */
  clear(): void {
    for (const bindings of this.bySubscriber.values()) for (const { timer } of bindings) timer?.cancel();
    this.bySubscriber.clear();
  }

  private regIdOf(contact: Address): string | undefined {
    return this.options.outbound ? contact.parameters.get('reg-id') : undefined;
  }

  private requestedExpiry(request: SipRequest, contact: Address): number {
    return parseSeconds(contact.parameters.get('expires') ?? request.headers.get('Expires')) ?? this.options.maxExpires;
  }

  private add(subscriber: Subscriber, identities: readonly string[], contact: Address, link: Link): Binding {
    const instance = instanceOf(contact)?.slice(1, -1);
    const aor = identities.find((uri) => uri.startsWith('sip:'));
    const publicGruu = instance && aor && `${aor};gr=${instance}`;
    const binding: Binding = {
      ...{ id: ++this.lastId, subscriber, identities, contact, link, publicGruu },
      ...{ isEmergency: isEmergency(contact), regId: this.regIdOf(contact) },
      ...{ expiresAt: 0, event: 'registered', isActive: true },
    };
    this.bySubscriber.set(subscriber, (this.bySubscriber.get(subscriber) ?? new Set()).add(binding));
    return binding;
  }

  private listed(binding: Binding): string {
    const instance = instanceOf(binding.contact);
    return (
      `<${binding.contact.uri}>;expires=${this.secondsLeft(binding)}` +
      (instance ? `;+sip.instance=${quote(instance)}` : '') +
      (binding.publicGruu ? `;pub-gruu=${quote(binding.publicGruu)}` : '')
    );
  }
}

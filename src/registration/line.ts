import { ImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import type { SimProfile } from '../sim/adapter.js';
import { Dialog } from '../sip/dialog.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { RequestDraft, ResponseDraft, SipRequest, SipResponse } from '../sip/message.js';
import { hasControlCharacter, quote } from '../sip/syntax.js';
import type { SipTimers } from '../sip/timers.js';
import { sameUri } from '../sip/uri.js';
import type { Invitation } from '../transport/sip-endpoint.js';
import { ANONYMOUS, uriFor } from './addressing.js';
import { type Binding, gruusFor } from './bindings.js';
import { type FeatureTags, formatFeatureTags } from './contact.js';
import { extraHeaders } from './extra-headers.js';
import type { Requester } from './requester.js';
import type { Subscriber } from './subscriber.js';

export interface OriginOptions {
  /** Which of the registered identities to use. Default: the first. */
  identity?: string;
  displayName?: string;
  /** Asks the network to withhold the identity (RFC 3325). */
  anonymous?: boolean;
  /** Caller preferences (RFC 3841): the features that the other device should have. */
  acceptContact?: FeatureTags;
  noFork?: boolean;
  /** Further headers, by name. */
  headers?: Readonly<Record<string, string>>;
}

/** A request that has come in. The service that claims it must answer it. */
export interface ServiceRequest {
  readonly request: SipRequest;
  readonly line: Line;
  /** The tag that the responses add to To. */
  readonly toTag: string;
  respond(response: ResponseDraft): void;
  /** For an INVITE: a CANCEL came before the final response, which is still to be sent. */
  onCancel(listener: (cancel: SipRequest) => void): void;
  /** For an INVITE: the ACK of its 2xx came, or with undefined never did. */
  onAck(listener: (ack: SipRequest | undefined) => void): void;
}

export interface LineParts {
  random: Random;
  timers: SipTimers;
  subscriber: Subscriber;
  profile: SimProfile;
  localAddress: string;
  requester: Requester;
  /** Empty unless registered. */
  bindings(): readonly Binding[];
  contactUri(): string;
  isOutbound(): boolean;
  mediaSecurity(): readonly string[];
}

/** One registered flow as services use it. It lasts through refreshes and re-authentications, and its dialogs end with it. */
export class Line {
  readonly timers: SipTimers;
  readonly privateIdentity: string;
  readonly domain: string;
  readonly profile: SimProfile;
  readonly localAddress: string;
  readonly #parts: LineParts;
  readonly #watchers = new Set<() => void>();

  /** @internal */
  constructor(parts: LineParts) {
    this.#parts = parts;
    ({ timers: this.timers, profile: this.profile, localAddress: this.localAddress } = parts);
    ({ impi: this.privateIdentity, domain: this.domain } = parts.subscriber);
  }

  get isUp(): boolean {
    return this.#parts.bindings().length > 0;
  }

  /** The default first. */
  get identities(): string[] {
    return this.#parts.bindings().flatMap(({ identities }) => identities);
  }

  /** The Path of the registration, whose last entry is the P-CSCF. */
  get path(): readonly string[] {
    return this.#parts.bindings()[0]?.path ?? [];
  }

  /** The media security mechanisms that the P-CSCF has announced (TS 24.229 7.2A.7). */
  get mediaSecurity(): readonly string[] {
    return this.#parts.mediaSecurity();
  }

  /** Calls back once, when the registration has gone. Returns how to stop. */
  whenDown(listener: () => void): () => void {
    this.#watchers.add(listener);
    return () => void this.#watchers.delete(listener);
  }

  /** @internal For the client. */
  announceDown(): void {
    for (const listener of this.#watchers) if (this.#watchers.delete(listener)) listener();
  }

  /** The Contact of a dialog: a GRUU if there is one that suits, else our address (TS 24.229 5.1.2A.1.1). */
  contact({ anonymous, identity }: Pick<OriginOptions, 'anonymous' | 'identity'> = {}, tags: FeatureTags = {}): Header {
    const own = this.#bindingOf(identity);
    const gruus = own && identity ? gruusFor(own, identity) : this.#parts.bindings()[0];
    const gruu = anonymous ? gruus?.temporaryGruu : gruus?.publicGruu;
    const uri = gruu && /^sips?:[^\s<>"]+$/.test(gruu) ? gruu : this.#parts.contactUri();
    return ['Contact', `<${uri}${this.#parts.isOutbound() ? ';ob' : ''}>${formatFeatureTags(tags)}`];
  }

  /** Starts a dialog, or a request outside one, to a number, `user@host` or URI. Nothing is sent yet. */
  dialog(to: string, options: OriginOptions = {}, callId = randomToken(this.#parts.random, 12)): Dialog {
    return this.#dialogWith(uriFor(to, this.domain), options, callId);
  }

  /** For the state of one of our own identities. That is written as the network gave it, whatever its form. */
  dialogWithSelf(options: OriginOptions = {}): Dialog {
    return this.#dialogWith(undefined, options, randomToken(this.#parts.random, 12));
  }

  /** Resolves with the final response, whatever its status. `build` is called again if a proxy asks for credentials. */
  send(build: () => RequestDraft): Promise<SipResponse> {
    return this.#parts.requester.send(build);
  }

  /** `onResponse` gets every provisional response and every 2xx. Each 2xx needs `acknowledge`. */
  invite(build: () => RequestDraft, onResponse: (response: SipResponse) => void): Invitation {
    return this.#parts.requester.invite(build, onResponse);
  }

  acknowledge(ack: RequestDraft): void {
    this.#parts.requester.acknowledge(ack);
  }

  #dialogWith(other: string | undefined, options: OriginOptions, callId: string): Dialog {
    const { random, requester } = this.#parts;
    const { identity = this.identities[0] ?? '', displayName, anonymous, acceptContact } = options;
    const binding = this.#bindingOf(identity);
    if (!this.isUp) throw new ImsError('not-registered', 'The client is not registered');
    if (!binding) throw new ImsError('invalid-option', `${JSON.stringify(identity)} is not a registered identity`);
    if (displayName !== undefined && (typeof displayName !== 'string' || hasControlCharacter(displayName))) {
      throw new ImsError('invalid-option', 'displayName must be text without control characters');
    }
    const uri = binding.identities.find((known) => sameUri(known, identity)) ?? identity;
    const target = other ?? uri;
    const own = `${displayName ? `${quote(displayName)} ` : ''}<${uri}>`;
    return new Dialog({
      callId,
      target,
      local: anonymous ? ANONYMOUS : own,
      localTag: randomToken(random, 6),
      remote: `<${target}>`,
      route: requester.route(binding),
      openingHeaders: [
        ['P-Preferred-Identity', own],
        ...headerLines('Privacy', anonymous ? 'id' : undefined),
        ...headerLines('Accept-Contact', acceptContact && `*${formatFeatureTags(acceptContact)}`),
        ...headerLines('Request-Disposition', options.noFork ? 'no-fork' : undefined),
        ...extraHeaders(options.headers),
      ],
    });
  }

  #bindingOf(identity: unknown): Binding | undefined {
    const isIt = (known: string): boolean => typeof identity === 'string' && sameUri(known, identity);
    return this.#parts.bindings().find(({ identities }) => identities.some(isIt));
  }
}

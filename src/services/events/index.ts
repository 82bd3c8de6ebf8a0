// SUBSCRIBE (RFC 6665) and PUBLISH (RFC 3903) for any event package.
import { positiveInteger, refuse } from '../../client/checks.js';
import type { ImsClient } from '../../client/client.js';
import type { ServiceLink } from '../../client/services.js';
import { parseParameterized } from '../../sip/parameters.js';
import { type Content, contentOf, contentParts, type ReceivedContent } from '../content.js';
import { PIDF_TYPE } from '../media-types.js';
import { checkOrigin } from '../origin.js';
import {
  type MessageSummary,
  type Presence,
  readPresence,
  readSummary,
  SUMMARY_TYPE,
  writePresence,
} from './packages.js';
import { type Publication, type PublicationPlan, Publisher, type PublishOptions } from './publication.js';
import { type Watch, Watcher, type WatchOptions, type WatchPlan } from './watch.js';

export type { Content, MessageSummary, Presence, Publication, Watch };

export interface Notification extends ReceivedContent {
  /** `active`, `pending` or `terminated`. */
  subscriptionState: string;
}

function check({ event, expires }: { event: string; expires?: number }): void {
  if (typeof event !== 'string' || !/^[\w.!%*+`'~-]+(;[ -~]*)?$/.test(event))
    refuse(`${JSON.stringify(event)} is not an event package`);
  positiveInteger('expires', expires);
}

/** Each method resolves when the network has accepted. What it made is kept up from then on, across registrations too. */
export class Events {
  readonly #link: ServiceLink;
  readonly #watchers = new Set<Watcher<unknown>>();
  readonly #publishers = new Set<Publisher<unknown>>();

  constructor(client: ImsClient) {
    this.#link = client.use({
      receive: (incoming) => [...this.#watchers].some((watcher) => watcher.receive(incoming)),
      lineUp: (line) => {
        for (const watcher of this.#watchers) watcher.start(line);
        for (const publisher of this.#publishers) publisher.refresh();
      },
      finish: () => this.#finish(),
    });
  }

  async subscribe(event: string, options: WatchOptions = {}): Promise<Watch<Notification>> {
    checkOrigin('subscribe()', options, ['to', 'accept', 'expires', 'content']);
    return this.#watch({
      ...options,
      event,
      read: (notify) => ({
        ...contentOf(notify),
        subscriptionState: parseParameterized(notify.headers.get('Subscription-State') ?? '').value,
      }),
    });
  }

  /** Voice mail (TS 24.606). */
  async watchMessageWaiting(options: Omit<WatchOptions, 'accept'> = {}): Promise<Watch<MessageSummary>> {
    checkOrigin('watchMessageWaiting()', options, ['to', 'expires', 'content']);
    return this.#watch({
      ...options,
      event: 'message-summary',
      accept: SUMMARY_TYPE,
      read: ({ body }) => (body.length > 0 ? readSummary(body) : undefined),
    });
  }

  async watchPresence(to: string, options: Omit<WatchOptions, 'accept' | 'to'> = {}): Promise<Watch<Presence>> {
    checkOrigin('watchPresence()', options, ['expires', 'content']);
    if (to === undefined) refuse('watchPresence() needs a number, user@host or URI');
    return this.#watch({
      ...options,
      to,
      event: 'presence',
      accept: PIDF_TYPE,
      read: ({ body }) => readPresence(body),
    });
  }

  async publish(event: string, content: Content, options: PublishOptions = {}): Promise<Publication<Content>> {
    checkOrigin('publish()', options, ['expires']);
    return this.#publish({ ...options, event, write: (state: Content) => state }, content);
  }

  async publishPresence(presence: Presence, options: PublishOptions = {}): Promise<Publication<Presence>> {
    checkOrigin('publishPresence()', options, ['expires']);
    const tupleId = `t${this.#link.random.bytes(4).toString('hex')}`;
    const write: PublicationPlan<Presence>['write'] = (state, { identities: [first = ''] }) => ({
      contentType: PIDF_TYPE,
      body: writePresence(state, options.identity ?? first, tupleId),
    });
    return this.#publish({ ...options, event: 'presence', write }, presence);
  }

  /** Ends every subscription and publication. */
  async close(): Promise<void> {
    await Promise.all([
      ...[...this.#watchers].map(({ watch }) => watch.stop()),
      ...[...this.#publishers].map((each) => each.remove()),
    ]);
    this.#link.remove();
  }

  async #watch<State>(plan: WatchPlan<State>): Promise<Watch<State>> {
    check(plan);
    if (plan.content) contentParts(plan.content);
    const line = await this.#link.line();
    const watcher: Watcher<unknown> = new Watcher<unknown>(this.#link, plan, () => this.#watchers.delete(watcher));
    this.#watchers.add(watcher);
    watcher.start(line);
    return watcher.accepted as Promise<Watch<State>>;
  }

  async #publish<State>(plan: PublicationPlan<State>, state: State): Promise<Publication<State>> {
    check(plan);
    const publisher: Publisher<State> = new Publisher(this.#link, plan, state, () =>
      this.#publishers.delete(publisher as Publisher<unknown>),
    );
    await publisher.update(state);
    this.#publishers.add(publisher as Publisher<unknown>);
    return { update: (next) => publisher.update(next), remove: () => publisher.remove() };
  }

  #finish(): Promise<unknown> | undefined {
    const work = [
      ...[...this.#watchers].map((each) => each.withdraw()),
      ...[...this.#publishers].map((each) => each.withdraw()),
    ];
    return work.length > 0 ? Promise.all(work) : undefined;
  }
}

import type { Timer } from '../../base/clock.js';
import { ImsError, toImsError } from '../../base/errors.js';
import { backoffDelay, refreshDelay } from '../../base/pacing.js';
import { randomFraction } from '../../base/random.js';
import { Serial } from '../../base/serial.js';
import type { ServiceLink } from '../../client/services.js';
import type { Line, OriginOptions } from '../../registration/line.js';
import { type Header, headerLines } from '../../sip/headers.js';
import { parseSeconds } from '../../sip/syntax.js';
import { type Content, contentParts } from '../content.js';
import { accepted } from '../delivery.js';

export interface PublishOptions extends OriginOptions {
  /** Seconds to ask for. Default 3600. */
  expires?: number;
}

/** State that is kept published until it is removed. */
export interface Publication<State> {
  update(state: State): Promise<void>;
  /** Never rejects: what cannot be removed expires. */
  remove(): Promise<void>;
}

export interface PublicationPlan<State> extends PublishOptions {
  event: string;
  write(state: State, line: Line): Content;
}

type Parts = ReturnType<typeof contentParts>;

const SHORTEST_REFRESH = 1000;

/** One publication (RFC 3903), with one PUBLISH at a time (4). */
export class Publisher<State> implements Publication<State> {
  private readonly serial = new Serial();
  private expires: number;
  private entityTag?: string;
  private timer?: Timer;
  private stopWatchingLine?: () => void;
  private failures = 0;
  private isRemoved = false;

  constructor(
    private readonly link: ServiceLink,
    private readonly plan: PublicationPlan<State>,
    private state: State,
    private readonly onEnd: () => void,
  ) {
    this.expires = plan.expires ?? 3600;
  }

  update(state: State): Promise<void> {
    return this.serial.run(async () => {
      if (this.isRemoved) throw new ImsError('invalid-state', 'The publication has been removed');
      await this.publish({ state });
      this.state = state;
    });
  }

  remove(): Promise<void> {
    this.isRemoved = true;
    this.onEnd();
    return this.withdraw();
  }

  /** Takes it back for now. The next registration publishes it again. */
  withdraw(): Promise<void> {
    this.pause();
    return this.serial
      .run(async () => {
        const { entityTag } = this;
        this.pause();
        this.entityTag = undefined;
        if (entityTag) await this.send(await this.link.line(), 0, entityTag);
      })
      .catch(() => {});
  }

  refresh(): void {
    const work = async (): Promise<unknown> => this.isRemoved || this.publish();
    this.serial.run(work).catch((cause: unknown) => {
      const error = toImsError(cause, 'internal', 'Publishing');
      // Without a line, the next one brings the next try.
      if (error.code === 'not-registered' || error.code === 'aborted') return;
      this.link.notify({ code: 'publication-failed', message: `${error.message}. It will be tried again`, error });
      this.after(
        Math.max(backoffDelay(++this.failures, randomFraction(this.link.random)), (error.retryAfter ?? 0) * 1000),
      );
    });
  }

  private async publish(change?: { state: State }): Promise<void> {
    const line = await this.link.line();
    this.stopWatchingLine?.();
    this.stopWatchingLine = line.whenDown(() => this.pause());
    const whole = contentParts(this.plan.write((change ?? { state: this.state }).state, line));
    const content = (): Parts | undefined => (change || !this.entityTag ? whole : undefined);
    let response = await this.send(line, this.expires, this.entityTag, content());
    for (let tries = 0; tries < 2 && [412, 423].includes(response.status); tries++) {
      // 412: the server has forgotten it (5). 423: it wants longer.
      if (response.status === 412) this.entityTag = undefined;
      else this.expires = parseSeconds(response.headers.get('Min-Expires')) ?? this.expires;
      response = await this.send(line, this.expires, this.entityTag, content());
    }
    const { headers } = accepted(response);
    this.entityTag = headers.get('SIP-ETag');
    this.failures = 0;
    this.after(Math.max(refreshDelay(parseSeconds(headers.get('Expires')) ?? this.expires), SHORTEST_REFRESH));
  }

  private send(line: Line, expires: number, entityTag?: string, parts?: Parts): ReturnType<Line['send']> {
    const dialog = line.dialogWithSelf(this.plan);
    const headers: Header[] = [
      ['Event', this.plan.event],
      ['Expires', String(expires)],
      ...headerLines('SIP-If-Match', entityTag),
    ];
    return line.send(() => dialog.request('PUBLISH', parts ? [...headers, parts.type] : headers, parts?.body));
  }

  private after(delay: number): void {
    this.timer?.cancel();
    if (this.stopWatchingLine) this.timer = this.link.clock.after(delay, () => this.refresh());
  }

  private pause(): void {
    this.timer?.cancel();
    this.stopWatchingLine?.();
    this.stopWatchingLine = undefined;
  }
}

import { MediaSession } from '../../media/media-session.js';
import type { EncodedFrame } from '../../media/types.js';
import { numberIn } from '../../registration/addressing.js';

import { type CallLine, Driver } from '../../services/call/driver.js';
import { isEmergencyUrn } from '../../services/call/emergency.js';
import { inviteRefusal } from '../../services/call/screening.js';
import { tagOf } from '../../sip/fields.js';
import type { ResponseDraft } from '../../sip/message.js';
import { DEFAULT_TIMERS } from '../../sip/timers.js';
import type { Link } from '../link.js';
import { type Originating, routeHeaders, type ServiceHost } from './directory.js';

export const ECHO_NUMBER = '+15555550101';
const G711_FRAME = 160;

/** Answers the echo number and emergency calls, and sends back the audio and the digits that it gets. */
export class Echo {
  /** By our tag. */
  private readonly calls = new Map<string, Driver>();
  private readonly watchers = new Set<() => void>();
  private isOpen = true;

  constructor(private readonly host: ServiceHost) {}

  /** False if the request is not for it. */
  receive(incoming: Originating): boolean {
    const { request, respond, toTag } = incoming;
    const known = this.calls.get(toTag);
    const isFirst = request.method === 'INVITE' && tagOf(request.headers, 'To') === undefined;
    if (known) known.receive(incoming);
    else if (isFirst && (numberIn(request.uri) === ECHO_NUMBER || isEmergencyUrn(request.uri))) {
      const refusal = inviteRefusal(request);
      if (refusal) respond(refusal);
      else this.answer(incoming);
    } else return false;
    return true;
  }

  close(): void {
    this.isOpen = false;
    for (const watcher of [...this.watchers]) watcher();
  }

  private answer(incoming: Originating): void {
    const { clock, random } = this.host;
    const { link, toTag, subscriber, hop } = incoming;
    const driver: Driver = new Driver(
      {
        ...{ clock, line: this.lineOver(link), reserve: async () => {} },
        openMedia: () => this.openMedia(hop.port.local.address, driver),
        onReport: (report) => {
          if (report.type === 'state' && report.state === 'incoming') void driver.dispatch({ type: 'answer' });
          if (report.type === 'ended') this.calls.delete(toTag);
          return false;
        },
      },
      {
        random,
        timers: DEFAULT_TIMERS,
        preconditions: true,
        choosesCodecs: true,
        sessionExpires: 1800,
        contact: ['Contact', `<sip:echo.${subscriber.domain}>`],
      },
      false,
    );
    const respond = (response: ResponseDraft): void =>
      incoming.respond({ ...response, headers: [...routeHeaders(link), ...(response.headers ?? [])] });
    this.calls.set(toTag, driver);
    driver.receive({ ...incoming, respond }, { isSecondCall: false });
  }

  /** Frames go back as they came, so no codec is needed. */
  private async openMedia(localAddress: string, driver: Driver): Promise<MediaSession> {
    const session = await MediaSession.open({ ...this.host, localAddress }, { format: 'encoded', srtp: 'optional' });
    const { audio } = session;
    audio.on('data', (frame: EncodedFrame) => {
      const isWhole = frame.codec.startsWith('AMR') || frame.data.length === G711_FRAME;
      if (audio.writableLength < 10) audio.write(isWhole ? frame : { ...frame, data: Buffer.alloc(0) });
    });
    return session
      .on('dtmf', (digit) => session.sendDtmf(digit).catch(() => {}))
      .on('timeout', () => driver.dispatch({ type: 'media-timeout' }));
  }

  private lineOver(link: Link): CallLine {
    const isOpen = (): boolean => this.isOpen;
    return {
      get isUp(): boolean {
        return isOpen();
      },
      send: (build) => link.send(build()),
      invite: (build, onResponse) => link.endpoint.invite(link.flow, build(), onResponse),
      acknowledge: (ack) => link.endpoint.acknowledge(link.flow, ack),
      whenDown: (listener) => {
        this.watchers.add(listener);
        return () => void this.watchers.delete(listener);
      },
    };
  }
}

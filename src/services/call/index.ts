// Voice calls: MMTel by TS 24.229 5.1.3 and 5.1.4, and GSMA IR.92.
import { SafeEmitter } from '../../base/emitter.js';
import { ImsError } from '../../base/errors.js';
import { randomToken } from '../../base/random.js';
import type { ImsClient } from '../../client/client.js';
import type { Service, ServiceLink } from '../../client/services.js';
import { MediaSession } from '../../media/media-session.js';
import { calledIdentityOf, numberIn, senderOf, uriFor } from '../../registration/addressing.js';
import type { Line, ServiceRequest } from '../../registration/line.js';
import { parseAddress, tagOf } from '../../sip/fields.js';
import { bodyOfType } from '../../sip/multipart.js';
import { parseSipUri } from '../../sip/uri.js';
import { SDP_TYPE, USSD_TYPE } from '../media-types.js';
import { checkOrigin } from '../origin.js';
import { type Call, type CallParts, LiveCall } from './call.js';
import { Driver } from './driver.js';
import { ANY_EMERGENCY, checkLocation, isEmergencyUrn } from './emergency.js';
import { EmergencyLine } from './emergency-line.js';
import { type DialOptions, FEATURE_TAGS, invitationFor } from './invitation.js';
import { extensions, METHODS } from './machine/basics.js';
import type { Report } from './machine/types.js';
import { type CallSettings, type CallsOptions, callSettings } from './options.js';
import { OwnMedia } from './own-media.js';
import { inviteRefusal, mergeKey, replacedDialog } from './screening.js';

export type { EncodedFrame, MediaStatistics } from '../../media/types.js';
export type { Call, TransferRequest } from './call.js';
export type { CallEnd, CallState } from './machine/types.js';
export type { MediaStack } from './own-media.js';
export type { CallsOptions, DialOptions };

const EDGE_SRTP = 'sdes-srtp';

interface Entry {
  call: LiveCall;
  line: Line;
  callId: string;
  localTag: string;
  /** Of an incoming call's INVITE. */
  mergeKey?: string;
  /** An incoming call is not shown until its preconditions are met. */
  isShown: boolean;
}

type Details = Pick<CallParts, 'direction' | 'remote' | 'local' | 'replaces'> & {
  anonymous?: boolean;
  isEmergency?: boolean;
};

export class Calls extends SafeEmitter<{ incoming: (call: Call) => void }> {
  readonly #settings: CallSettings;
  readonly #link: ServiceLink;
  readonly #emergency: EmergencyLine;
  readonly #entries = new Set<Entry>();
  #isClosed = false;
  #domain?: string;

  constructor(client: ImsClient, options: CallsOptions = {}) {
    super();
    const settings = callSettings(options);
    const service = (): Service => ({
      methods: METHODS,
      accept: [SDP_TYPE],
      extensions: extensions(settings.preconditions),
      mediaSecurity: settings.audio.edgeSecurity ? [EDGE_SRTP] : [],
      featureTags: FEATURE_TAGS,
      receive: (incoming) => this.#receive(incoming),
    });
    this.#settings = settings;
    this.#link = client.use({
      ...service(),
      finish: () => this.#hangUpOn(false),
      lineUp: ({ domain }) => {
        this.#domain = domain;
      },
    });
    const forEmergencies = { ...service(), finish: () => this.#hangUpOn(true) };
    this.#emergency = new EmergencyLine({ client, link: this.#link }, forEmergencies, settings.emergency);
  }

  /** Those that have not ended, the oldest first. */
  get all(): Call[] {
    return [...this.#entries].filter(({ isShown }) => isShown).map(({ call }) => call);
  }

  /** To a number, `user@host`, URI or emergency service URN. Resolves once the INVITE is on its way. */
  async dial(to: string, options: DialOptions = {}): Promise<Call> {
    checkOrigin('dial()', options, ['location']);
    if (options.location !== undefined) checkLocation(options.location);
    const number = this.#numberIn(to);
    const target = number && this.#settings.emergencyNumbers.includes(number) ? ANY_EMERGENCY : to;
    const isEmergency = isEmergencyUrn(target);
    this.#checkOpen();
    const line = await (isEmergency ? this.#emergency.get() : this.#link.line());
    this.#checkOpen();
    // TS 24.229 5.1.6.8.3: an emergency call has the identity that was registered for it.
    const own: DialOptions = isEmergency
      ? { location: options.location, headers: options.headers }
      : { ...options, location: undefined };
    const invitation = invitationFor(line, target, own, this.#link);
    const { callId, localTag, remoteTarget: uri } = invitation.opening;
    const remote = { uri, number: number ?? numberIn(uri), isAsserted: false };
    const local = own.identity ?? line.identities[0] ?? '';
    const { call } = this.#add(
      line,
      { callId, localTag, isShown: true },
      { direction: 'outgoing', remote, local, anonymous: own.anonymous, isEmergency },
    );
    await call.driver.dispatch({ type: 'dial', invitation });
    if (call.state === 'ended') await call.answered;
    return call;
  }

  /** Hangs up every call, and takes voice off the registration. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#entries].map(({ call }) => call.hangUp({ status: 480 })));
    this.#link.remove();
    await this.#emergency.close();
  }

  /** A user of another domain is not a telephone number, whatever it looks like. */
  #numberIn(to: string): string | undefined {
    const uri = uriFor(to, 'invalid');
    const isNumber = /^tel:|;user=phone/i.test(uri) || parseSipUri(uri)?.host === this.#domain;
    return isNumber ? numberIn(uri) : undefined;
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new ImsError('invalid-state', 'The call service is closed');
  }

  #hangUpOn(isEmergencyLine: boolean): Promise<unknown> | undefined {
    const entries = [...this.#entries].filter(({ line }) => this.#emergency.carries(line) === isEmergencyLine);
    return entries.length > 0 ? Promise.all(entries.map(({ call }) => call.hangUp({ status: 480 }))) : undefined;
  }

  #receive(incoming: ServiceRequest): boolean {
    const { request } = incoming;
    const toTag = tagOf(request.headers, 'To');
    if (toTag === undefined) {
      const isCall = request.method === 'INVITE' && !bodyOfType(request, USSD_TYPE);
      if (isCall) this.#onInvite(incoming);
      // RFC 5589 5: a transfer belongs to a call.
      else if (request.method === 'REFER') incoming.respond({ status: 403 });
      return isCall || request.method === 'REFER';
    }
    const entry = [...this.#entries].find(({ callId, localTag }) => callId === request.callId && localTag === toTag);
    entry?.call.driver.receive(incoming);
    return entry !== undefined;
  }

  #onInvite(incoming: ServiceRequest): void {
    const { request, respond, line, toTag } = incoming;
    const entries = [...this.#entries];
    const wanted = replacedDialog(request);
    const replaces = entries.find(
      ({
        call: {
          driver: { dialog },
        },
      }) =>
        dialog &&
        dialog.callId === wanted?.callId &&
        dialog.localTag === wanted.localTag &&
        dialog.remoteTag === wanted.remoteTag,
    )?.call;
    const refusal = inviteRefusal(request);
    // A replacement does not count against maxCalls, so each call may have only one at a time.
    const isBusy = wanted
      ? wanted.isEarlyOnly || entries.some(({ call }) => call.replaces === replaces)
      : entries.length >= this.#settings.maxCalls;
    if (entries.some((entry) => entry.mergeKey === mergeKey(request))) respond({ status: 482 });
    else if (refusal) respond(refusal);
    else if (wanted && !replaces) respond({ status: 481 });
    else if (isBusy) respond({ status: 486 });
    else if (this.listenerCount('incoming') === 0 || this.#isClosed) respond({ status: 480 });
    else {
      const ids = { callId: request.callId, localTag: toTag, mergeKey: mergeKey(request), isShown: false };
      const details: Details = {
        direction: 'incoming',
        remote: senderOf(request),
        local: calledIdentityOf(request),
        replaces,
      };
      this.#add(line, ids, details).call.driver.receive(incoming, { isSecondCall: entries.length > 0 && !replaces });
    }
  }

  #add(line: Line, ids: Omit<Entry, 'call' | 'line'>, { anonymous, isEmergency, ...details }: Details): Entry {
    const { clock, random } = this.#link;
    const { preconditions, sessionExpires, reserve, media } = this.#settings;
    const config = {
      ...{ random, preconditions, sessionExpires, timers: line.timers, choosesCodecs: !media },
      contact: line.contact({ anonymous, identity: details.local }, FEATURE_TAGS),
      pcscf: line.path.map((entry) => parseAddress(entry).uri).at(-1),
    };
    const createDriver = (call: LiveCall): Driver =>
      new Driver(
        {
          ...{ clock, line },
          openMedia: () => this.#openMedia(call, line, isEmergency),
          reserve: async () => reserve?.(call),
          onReport: (report) => this.#onReport(entry, report),
        },
        config,
        details.direction === 'outgoing',
      );
    const call = new LiveCall({
      ...{ ...details, createDriver, id: randomToken(random, 6), referrer: anonymous ? undefined : details.local },
      uriFor: (to) => uriFor(to, line.domain),
      dial: ({ to, headers }) => this.dial(to, { headers, anonymous }),
    });
    const entry: Entry = { ...ids, call, line };
    this.#entries.add(entry);
    if (this.#emergency.carries(line)) void call.ended.then(this.#emergency.keepUp());
    return entry;
  }

  async #openMedia(
    call: LiveCall,
    { localAddress, mediaSecurity }: Line,
    isEmergency = false,
  ): Promise<MediaSession | OwnMedia> {
    const { clock, random, network } = this.#link;
    const { media, audio } = this.#settings;
    if (media) return OwnMedia.open(() => media(call, localAddress), clock);
    // TS 24.229 6.1.2: to the access edge only if the P-CSCF offers that, and never end to end in an emergency.
    const edgeSecurity = audio.edgeSecurity && mediaSecurity.includes(EDGE_SRTP);
    const srtp = isEmergency && !edgeSecurity ? 'off' : audio.srtp;
    const session = await MediaSession.open({ clock, random, network, localAddress }, { ...audio, edgeSecurity, srtp });
    return session
      .on('dtmf', (digit) => call.emit('dtmf', digit))
      .on('mode', (mode) => call.emit('mode', mode))
      .on('timeout', () => call.driver.dispatch({ type: 'media-timeout' }));
  }

  #onReport(entry: Entry, report: Report): boolean {
    const { call, isShown } = entry;
    if (report.type === 'ended') this.#entries.delete(entry);
    if (report.type === 'ended' && report.end.error && !isShown) {
      const { error } = report.end;
      this.#link.notify({ code: 'call-failed', message: `A call that came in failed: ${error.message}`, error });
    }
    if (report.type !== 'state' || isShown) return call.follow(report);
    entry.isShown = true;
    return this.emit('incoming', call);
  }
}

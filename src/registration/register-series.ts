import { hostname } from 'node:os';
import { randomToken } from '../base/random.js';
import { mediaMechanismsIn } from '../ipsec/sec-agree.js';
import { retryAfterOf } from '../sip/fields.js';
import { type Header, headerLines } from '../sip/headers.js';
import type { RequestDraft, SipMessage, SipResponse } from '../sip/message.js';
import { forEmergency, imeiInstanceId, uuidInstanceId } from './contact.js';
import type { Job } from './machine/types.js';
import type { Settings } from './settings.js';
import type { Subscriber } from './subscriber.js';

interface RegisterFields {
  job: Job;
  expires: number;
  contactUri: string;
  /** Authorization and the like. */
  accessHeaders: readonly Header[];
  deviceHeaders: readonly Header[];
}

/** Builds the REGISTERs of one session, and holds what runs from each to the next. */
export class RegisterSeries {
  /** The media security mechanisms that the P-CSCF has announced. */
  mediaSecurity: string[] = [];
  private readonly instanceId: string;
  private readonly fromTag: string;
  private callId: string;
  private sequence = 0;
  private mediaOffers: string[] = [];
  private isChallenged = false;

  constructor(
    private readonly settings: Settings,
    private readonly subscriber: Subscriber,
    imei: string | undefined,
    /** Undefined unless outbound is asked for. */
    public regId: number | undefined,
  ) {
    this.instanceId =
      settings.instanceId ?? (imei ? imeiInstanceId(imei) : uuidInstanceId(hostname(), subscriber.impi));
    this.fromTag = randomToken(settings.random, 6);
    this.callId = randomToken(settings.random, 12);
  }

  changeCallId(): void {
    this.callId = randomToken(this.settings.random, 12);
  }

  /** TS 24.229 5.1.1.2.1, as table A.1.1 of TS 34.229-1 checks it. */
  next({ job, expires, contactUri, accessHeaders, deviceHeaders }: RegisterFields): RequestDraft {
    const { registerHeaders, services } = this.settings;
    const isBinding = job.kind !== 'fetch';
    // Item i. Security-Client may not change between a challenge and its answer.
    if (!this.isChallenged) this.mediaOffers = services.capabilities.mediaSecurity.map((name) => `${name};mediasec`);
    return {
      method: 'REGISTER',
      uri: this.subscriber.requestUri,
      headers: [
        ['From', `<${job.identity}>;tag=${this.fromTag}`],
        ['To', `<${job.identity}>`],
        ['Call-ID', this.callId],
        ['CSeq', `${++this.sequence} REGISTER`],
        ...(isBinding ? this.bindingHeaders(contactUri, expires) : []),
        ['Supported', isBinding && this.regId ? 'path, gruu, outbound' : 'path, gruu'],
        ...accessHeaders,
        ...headerLines('Security-Client', this.mediaOffers),
        ...deviceHeaders,
        ...registerHeaders,
      ],
    };
  }

  learnFrom({ status, headers }: SipResponse): void {
    this.isChallenged = status === 401;
    if (headers.get('Security-Server')) this.mediaSecurity = mediaMechanismsIn(headers.list('Security-Server'));
  }

  /** Undefined unless the message refuses the last REGISTER. */
  retryAfterIn({ status = 0, callId, cseq, headers }: SipMessage): number | undefined {
    return status >= 400 && callId === this.callId && cseq.sequence === this.sequence
      ? retryAfterOf(headers)
      : undefined;
  }

  private bindingHeaders(contactUri: string, expires: number): Header[] {
    const { emergency, featureTags } = this.settings;
    const regId = this.regId ? `;reg-id=${this.regId}` : '';
    const tags = emergency ? forEmergency(featureTags) : featureTags;
    return [
      ['Contact', `<${contactUri}>;+sip.instance="<${this.instanceId}>"${regId}${tags}`],
      ['Expires', String(expires)],
    ];
  }
}

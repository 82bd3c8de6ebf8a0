import { ImsError } from '../../base/errors.js';
import { randomToken } from '../../base/random.js';
import type { ServiceLink } from '../../client/services.js';
import { numberIn } from '../../registration/addressing.js';
import type { Line } from '../../registration/line.js';
import { type Header, headerLines } from '../../sip/headers.js';
import type { SipResponse } from '../../sip/message.js';
import { transactionTimeout } from '../../sip/timers.js';
import { accepted } from '../delivery.js';
import { SMS_TYPE } from '../media-types.js';
import { describeCause, type RpMessage, writeRp } from './pdu/rp.js';

export interface SmsCentre {
  /** For the Request-URI. */
  uri: string;
  /** For the RP layer. */
  number?: string;
}

type RpAnswer = Extract<RpMessage, { type: 'ack' | 'error' }>;
type RpRequest = { type: 'data'; smsc?: string; tpdu: Buffer } | { type: 'memory-available' };

/** TS 24.341 5.3.1.1: TR1M is longer than timer F. */
const TR1M_MARGIN = 10_000;

/** TS 24.341 5.3.1.2: the application's setting, else EF_PSISMSC, else EF_SMSP. */
export function centreOf({ profile }: Line, given: { smsc?: string; smscUri?: string }): SmsCentre | undefined {
  const uri = given.smscUri ?? given.smsc ?? profile.smscUri ?? profile.smsc;
  return uri === undefined ? undefined : { uri, number: given.smsc ?? profile.smsc ?? numberIn(uri) };
}

/** The RP layer over SIP MESSAGE. */
export class Relay {
  private awaited?: { callId: string; reference: number; settle(result: RpAnswer | ImsError): void };
  private reference: number;

  constructor(private readonly link: ServiceLink) {
    this.reference = link.random.bytes(1).readUInt8();
  }

  /** Resolves at the RP-ACK. One at a time. */
  async transact(line: Line, to: string, request: RpRequest): Promise<void> {
    const { clock, random } = this.link;
    this.reference = (this.reference + 1) & 0xff;
    const { reference } = this;
    const callId = randomToken(random, 12);
    const answer = new Promise<RpAnswer | ImsError>((settle) => {
      this.awaited = { callId, reference, settle };
    });
    const limit = transactionTimeout(line.timers) + TR1M_MARGIN;
    const timer = clock.after(limit, () => this.abandon(`no report came in ${limit / 1000} s`));
    // A 2xx is not the result, and the report may overtake it.
    const refusal = this.post(to, { ...request, reference }, { callId }).then(
      (response) => accepted(response) && answer,
    );
    try {
      const result = await Promise.race([answer, refusal]);
      if (result instanceof ImsError) throw result;
      if (result.type === 'error') {
        throw new ImsError('sms-rejected', `The network refused the SMS: ${describeCause(result.cause)}`, {
          smsCause: result.cause,
        });
      }
    } finally {
      timer.cancel();
      this.awaited = undefined;
    }
  }

  abandon(why: string): void {
    this.awaited?.settle(new ImsError('sms-unconfirmed', `The SMS centre has not confirmed the SMS: ${why}`));
  }

  /** False if it answers nothing of ours. Not every network sends In-Reply-To. */
  settle(answer: RpAnswer, inReplyTo: string | undefined): boolean {
    const { awaited } = this;
    const fits =
      awaited !== undefined && (inReplyTo ? inReplyTo === awaited.callId : answer.reference === awaited.reference);
    if (fits) awaited.settle(answer);
    return fits;
  }

  post(
    to: string,
    message: RpMessage,
    { callId, inReplyTo }: { callId?: string; inReplyTo?: string },
  ): Promise<SipResponse> {
    const headers: Header[] = [...headerLines('In-Reply-To', inReplyTo), ['Content-Type', SMS_TYPE]];
    return this.link.request(
      to,
      { method: 'MESSAGE', headers, body: writeRp(message, 'ue'), callId },
      { noFork: true },
    );
  }
}

import type { Timer } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import { numberIn } from '../../registration/addressing.js';
import { SMS_TYPE } from '../../services/media-types.js';
import { RP_CAUSES, type RpMessage, readRp, writeRp } from '../../services/sms/pdu/rp.js';
import { readSubmit, writeDeliver, writeStatusReport } from '../../services/sms/pdu/tpdu.js';
import { split, type UserData } from '../../services/sms/pdu/user-data.js';
import type { Header } from '../../sip/headers.js';
import type { Subscriber } from '../hss.js';
import type { Binding } from '../registrar.js';
import { dialogTowards, type Originating, refusingMalformed, type ServiceHost } from './directory.js';

export const SMSC_NUMBER = '+15555550100';

interface Waiting {
  readonly tpdu: Buffer;
  settle(error?: ImsError): void;
  /** The try that is under way. */
  attempt?: { callId: string; binding: Binding; timer: Timer };
}

interface Mailbox {
  readonly waiting: Set<Waiting>;
  isFull: boolean;
  lastStamp: number;
}

/** A real one sends a UE one at a time. */
const WINDOW = 16;
const RETRY_AFTER = 40_000;
const UNASSIGNED_NUMBER = 1;

/** An SMS centre with its IP-SM-GW (TS 24.341 5.3.3). It keeps each SMS until the UE has acknowledged it. */
export class SmsCentre {
  private readonly mailboxes = new Map<Subscriber, Mailbox>();
  private reference = 0;

  constructor(private readonly host: ServiceHost) {}

  /** Resolves when the UE has acknowledged every part. */
  async send(to: Subscriber, from: string, content: string | Uint8Array): Promise<void> {
    await Promise.all(split(content, this.nextReference()).map((data) => this.deliver(to, from, data)));
  }

  sendTpdu(to: Subscriber, tpdu: Buffer): Promise<void> {
    return new Promise((resolve, reject) => {
      this.mailboxOf(to).waiting.add({ tpdu, settle: (error) => (error ? reject(error) : resolve()) });
      this.pump(to);
    });
  }

  receive(incoming: Originating, body: Buffer): void {
    refusingMalformed(incoming, () => this.serve(incoming, body));
  }

  private serve(incoming: Originating, body: Buffer): void {
    const { request, respond, subscriber } = incoming;
    const message = readRp(body, 'ue');
    const mailbox = this.mailboxOf(subscriber);
    if (message.type === 'data') this.submit(incoming, message);
    else if (message.type === 'memory-available') {
      mailbox.isFull = false;
      this.report(incoming, { type: 'ack', reference: message.reference });
    } else {
      const entry = [...mailbox.waiting].find(({ attempt }) => attempt?.callId === request.headers.get('In-Reply-To'));
      respond({ status: entry ? 202 : 488 });
      if (entry) this.conclude(mailbox, entry, message.type === 'error' ? message.cause : undefined);
    }
    this.pump(subscriber);
  }

  /** Sends what waits for a subscriber. Called too when their bindings change. */
  pump(subscriber: Subscriber): void {
    const mailbox = this.mailboxes.get(subscriber);
    const binding = this.host.directory.bindingOf(subscriber);
    if (!mailbox || mailbox.isFull || !binding?.contact.parameters.has('+g.3gpp.smsip')) return;
    for (const entry of [...mailbox.waiting].slice(0, WINDOW).filter(({ attempt }) => attempt?.binding !== binding)) {
      entry.attempt?.timer.cancel();
      const timer = this.host.clock.after(RETRY_AFTER, () => {
        entry.attempt = undefined;
        this.pump(subscriber);
      });
      const callId = this.post(binding, {
        type: 'data',
        reference: this.nextReference(),
        smsc: SMSC_NUMBER,
        tpdu: entry.tpdu,
      });
      entry.attempt = { callId, binding, timer };
    }
  }

  close(): void {
    for (const entry of [...this.mailboxes.values()].flatMap(({ waiting }) => [...waiting])) {
      entry.attempt?.timer.cancel();
      entry.settle(new ImsError('aborted', 'The lab was closed before the SMS was delivered'));
    }
    this.mailboxes.clear();
  }

  private conclude(mailbox: Mailbox, entry: Waiting, cause: number | undefined): void {
    entry.attempt?.timer.cancel();
    entry.attempt = undefined;
    if (cause === RP_CAUSES.memoryExceeded) mailbox.isFull = true;
    else {
      mailbox.waiting.delete(entry);
      entry.settle(
        cause === undefined ? undefined : new ImsError('sms-rejected', 'The UE refused the SMS', { smsCause: cause }),
      );
    }
  }

  private submit(incoming: Originating, { reference, tpdu }: { reference: number; tpdu: Buffer }): void {
    const { clock, directory } = this.host;
    const { subscriber } = incoming;
    const submit = readSubmit(tpdu);
    const recipient = directory.ownerOf(submit.to);
    this.report(
      incoming,
      recipient ? { type: 'ack', reference } : { type: 'error', reference, cause: UNASSIGNED_NUMBER },
    );
    if (!recipient) return;
    const sentAt = this.stamp(subscriber);
    void this.deliver(recipient, subscriber.identities.map(numberIn).find(Boolean) ?? '0', submit.data)
      .then(() =>
        submit.wantsReport ? this.sendTpdu(subscriber, writeStatusReport(submit, sentAt, clock.date(), 0)) : undefined,
      )
      .catch(() => {});
  }

  private deliver(to: Subscriber, from: string, data: UserData): Promise<void> {
    return this.sendTpdu(to, writeDeliver(from, this.stamp(to), data));
  }

  /** TS 23.040 9.2.3.11: no two for one UE are the same. */
  private stamp(subscriber: Subscriber): Date {
    const mailbox = this.mailboxOf(subscriber);
    mailbox.lastStamp = Math.max(this.host.clock.date().getTime(), mailbox.lastStamp + 1000);
    return new Date(mailbox.lastStamp);
  }

  private report({ request, respond, subscriber }: Originating, message: RpMessage): void {
    const binding = this.host.directory.bindingOf(subscriber);
    respond({ status: 202 });
    if (binding) this.post(binding, message, [['In-Reply-To', request.callId]]);
  }

  /** Returns the Call-ID. */
  private post(binding: Binding, message: RpMessage, headers: Header[] = []): string {
    const dialog = dialogTowards(binding, `sip:ipsmgw.${binding.subscriber.domain}`, this.host.random);
    const request = dialog.request('MESSAGE', [...headers, ['Content-Type', SMS_TYPE]], writeRp(message, 'network'));
    binding.link.send(request).catch(() => {});
    return dialog.callId;
  }

  private mailboxOf(subscriber: Subscriber): Mailbox {
    const mailbox = this.mailboxes.get(subscriber) ?? { waiting: new Set(), isFull: false, lastStamp: 0 };
    this.mailboxes.set(subscriber, mailbox);
    return mailbox;
  }

  private nextReference(): number {
    this.reference = (this.reference + 1) & 0xff;
    return this.reference;
  }
}

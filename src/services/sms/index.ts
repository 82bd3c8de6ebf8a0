// SMS over IP (TS 24.341).
import type { EventEmitter } from 'eventemitter3';
import { SafeEmitter } from '../../base/emitter.js';
import { ImsError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { checkKeys, positiveInteger, refuse } from '../../client/checks.js';
import type { ImsClient } from '../../client/client.js';
import type { ServiceLink } from '../../client/services.js';
import { dialledNumber, uriFor } from '../../registration/addressing.js';
import type { Line, ServiceRequest } from '../../registration/line.js';
import { urisIn } from '../../sip/fields.js';
import { bodyOfType } from '../../sip/multipart.js';
import { isSafeUri } from '../../sip/uri.js';
import { SMS_TYPE } from '../media-types.js';
import { MAX_DIGITS } from './pdu/fields.js';
import { readRp } from './pdu/rp.js';
import { writeSubmit } from './pdu/tpdu.js';
import { type Encoding, type Ports, split, type UserData } from './pdu/user-data.js';
import { Receiver } from './receiver.js';
import { messageOf, type ReceivedSms, type SmsReport } from './records.js';
import { centreOf, Relay } from './relay.js';
import type { SmsStore } from './store.js';

export type { ReceivedSms, SmsReport, SmsStore };

export interface SmsOptions {
  /** The SMS centre's number and its URI. Default: the SIM's. */
  smsc?: string;
  smscUri?: string;
  /** Default: files in the client's state directory. */
  store?: SmsStore;
  /** The most messages that the inbox holds. Default 5000. */
  capacity?: number;
}

export interface SendOptions {
  /** Asks for a `report` event for each part. */
  statusReport?: boolean;
  /** Application ports (TS 23.040 9.2.3.24.4). */
  ports?: Ports;
}

export interface SentSms {
  encoding: Encoding;
  /** One for each part. */
  references: number[];
}

function checkNumber(name: string, text: string): string {
  const number = typeof text === 'string' ? dialledNumber(text.replace(/^tel:/i, '')) : undefined;
  if (number && number.replace('+', '').length <= MAX_DIGITS) return number;
  return refuse(`${name} ${JSON.stringify(text)} is not a telephone number of up to ${MAX_DIGITS} digits`);
}

function unknownCentre(): ImsError {
  return new ImsError('smsc-unknown', "The SIM does not give the SMS centre's number");
}

type SmsEvents = { message: (sms: ReceivedSms) => void; report: (report: SmsReport) => void };
type Listener<Name extends keyof SmsEvents> = EventEmitter.EventListener<SmsEvents, Name>;

export class Sms extends SafeEmitter<SmsEvents> {
  readonly #link: ServiceLink;
  readonly #centre: Pick<SmsOptions, 'smsc' | 'smscUri'>;
  readonly #relay: Relay;
  readonly #receiver: Receiver;
  readonly #outbox = new Serial();
  /** Who last brought us an SMS. */
  #gateway?: string;
  #reference: number;
  #concatenation: number;

  constructor(client: ImsClient, options: SmsOptions = {}) {
    super();
    checkKeys('Sms', options, ['smsc', 'smscUri', 'store', 'capacity']);
    const { smsc, smscUri, store } = options;
    const capacity = positiveInteger('capacity', options.capacity) ?? 5000;
    if (smscUri !== undefined) uriFor(smscUri, 'invalid');
    if (store && ![store.entries, store.put, store.delete].every((method) => typeof method === 'function')) {
      refuse('store must have entries, put and delete');
    }
    this.#centre = { smscUri, smsc: smsc === undefined ? undefined : checkNumber('smsc', smsc) };
    this.#link = client.use({
      methods: ['MESSAGE'],
      accept: [SMS_TYPE],
      featureTags: { '+g.3gpp.smsip': true },
      receive: (incoming) => this.#receive(incoming),
      lineUp: (line) => this.#receiver.start(line),
      finish: () => void this.#relay.abandon('the client de-registered first'),
    });
    // The SIM's last used reference is never written, so these start anywhere.
    [this.#reference = 0, this.#concatenation = 0] = this.#link.random.bytes(2);
    this.#relay = new Relay(this.#link);
    this.#receiver = new Receiver({
      ...{ link: this.#link, store, capacity },
      onMessage: (sms) => this.emit('message', sms),
      onReport: (report) => this.emit('report', report),
      isListening: () => this.eventNames().length > 0,
      announceRoom: (line) => this.#outbox.run(() => this.#announceRoom(line)),
    });
  }

  /** A new listener is told what came while there was none. */
  override on<Name extends keyof SmsEvents>(name: Name, listener: Listener<Name>, context?: unknown): this {
    this.#receiver.catchUp();
    return super.on(name, listener, context);
  }

  override once<Name extends keyof SmsEvents>(name: Name, listener: Listener<Name>, context?: unknown): this {
    this.#receiver.catchUp();
    return super.once(name, listener, context);
  }

  override addListener<Name extends keyof SmsEvents>(name: Name, listener: Listener<Name>, context?: unknown): this {
    return this.on(name, listener, context);
  }

  /** Text goes in the 7-bit alphabet if that holds it, else in UCS-2. Resolves when the SMS centre has every part. */
  async send(to: string, content: string | Uint8Array, options: SendOptions = {}): Promise<SentSms> {
    checkKeys('send()', options, ['statusReport', 'ports']);
    const { ports, statusReport = false } = options;
    const number = checkNumber('The recipient', to);
    if (typeof content !== 'string' && !(content instanceof Uint8Array)) refuse('An SMS is text or bytes');
    if (
      ports &&
      ![ports.destination, ports.source].every((port) => Number.isInteger(port) && port >= 0 && port <= 0xffff)
    ) {
      refuse('ports must have a destination and a source from 0 to 65535');
    }
    this.#concatenation = (this.#concatenation + 1) & 0xff;
    const parts = split(content, this.#concatenation, ports);
    const references = await this.#outbox.run(() => this.#submit(number, parts, statusReport));
    return { encoding: parts[0]?.encoding ?? 'gsm7', references };
  }

  /** The messages that are stored, the oldest first. */
  inbox(): Promise<ReceivedSms[]> {
    return this.#receiver.withInbox((inbox) =>
      inbox.inState('new', 'told').flatMap((record) => messageOf(record) ?? []),
    );
  }

  /** False if there is no such message. */
  async remove(id: string): Promise<boolean> {
    const isRemoved = await this.#receiver.withInbox((inbox) => inbox.remove(id));
    this.#receiver.catchUp();
    return isRemoved;
  }

  close(): void {
    this.#link.remove();
    this.#receiver.stop();
    this.#relay.abandon('the service was closed first');
  }

  async #submit(to: string, parts: readonly UserData[], wantsReport: boolean): Promise<number[]> {
    const references: number[] = [];
    for (const data of parts) {
      const line = await this.#link.line();
      const centre = centreOf(line, this.#centre);
      if (!centre?.number) throw unknownCentre();
      this.#reference = (this.#reference + 1) & 0xff;
      const tpdu = writeSubmit({ reference: this.#reference, to, wantsReport, data });
      await this.#relay
        .transact(line, centre.uri, { type: 'data', smsc: centre.number, tpdu })
        .catch((error: ImsError) => {
          if (references.length === 0) throw error;
          throw new ImsError(
            error.code,
            `${error.message}. ${references.length} of its ${parts.length} parts had gone`,
            { ...error, cause: error },
          );
        });
      references.push(this.#reference);
    }
    return references;
  }

  /** 5.3.2.5 */
  async #announceRoom(line: Line): Promise<void> {
    const to = this.#gateway ?? centreOf(line, this.#centre)?.uri;
    if (!to) throw unknownCentre();
    await this.#relay.transact(line, to, { type: 'memory-available' });
  }

  #receive({ request, respond, line }: ServiceRequest): boolean {
    const body = request.method === 'MESSAGE' ? bodyOfType(request, SMS_TYPE) : undefined;
    if (!body) return false;
    const message = readRp(body, 'network');
    if (message.type === 'ack' || message.type === 'error') {
      respond({ status: this.#relay.settle(message, request.headers.get('In-Reply-To')) ? 200 : 488 });
    } else if (this.#receiver.isSwamped) {
      respond({ status: 503, reason: 'Too Many SMS Wait To Be Stored', headers: [['Retry-After', '30']] });
    } else if (message.type === 'data') {
      respond({ status: 200 });
      // 5.3.2.4
      const gateway = [...urisIn(request.headers, 'P-Asserted-Identity'), ...urisIn(request.headers, 'From')].find(
        isSafeUri,
      );
      this.#gateway = gateway ?? this.#gateway;
      void this.#receiver.take(line, message.reference, message.tpdu).then((report) => {
        // If the report is lost or refused, the SMS comes again and is known.
        this.#relay.post(gateway ?? '', report, { inReplyTo: request.callId }).catch(() => {});
        if (report.type === 'ack') this.#receiver.catchUp();
      });
    }
    return true;
  }
}

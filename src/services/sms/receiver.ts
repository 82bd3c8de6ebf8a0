// Taking in SMS (TS 24.341 5.3.2): store, then acknowledge, then tell the application.
import { join } from 'node:path';
import type { Timer } from '../../base/clock.js';
import { type ImsError, toImsError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import type { ServiceLink } from '../../client/services.js';
import type { Line } from '../../registration/line.js';
import { Inbox } from './inbox.js';
import { RP_CAUSES, type RpMessage } from './pdu/rp.js';
import { readIncoming, writeDeliverReport } from './pdu/tpdu.js';
import { messageOf, type ReceivedSms, reportOf, type SmsRecord, type SmsReport } from './records.js';
import { fileStore, type SmsStore } from './store.js';

export interface ReceiverOptions {
  link: ServiceLink;
  store?: SmsStore;
  capacity: number;
  /** Each returns whether a listener took it. */
  onMessage(sms: ReceivedSms): boolean;
  onReport(report: SmsReport): boolean;
  isListening(): boolean;
  /** Sends RP-SMMA. */
  announceRoom(line: Line): Promise<void>;
}

/** TS 23.040 9.2.3.9: acknowledged, and neither stored nor shown. */
const TYPE_0 = 0x40;
/** TS 23.040 9.2.3.22 */
const FAILURE_CAUSES = { memoryExceeded: 0xd3, unspecified: 0xff };
const RETRY_INTERVAL = 60_000;
const MOST_WAITING = 4096;

export class Receiver {
  private readonly serial = new Serial();
  /** By private identity, since a SIM can be swapped. An application's store is one inbox. */
  private readonly inboxes = new Map<string, Inbox>();
  private line?: Line;
  private timer?: Timer;
  private isAnnouncing = false;
  private refusals = 0;
  private waiting = 0;
  /** An SMS was refused while the store would not open, so the inbox has yet to learn that RP-SMMA is owed. */
  private hasRefusedUnopened = false;

  constructor(private readonly options: ReceiverOptions) {}

  /** Whether the store has fallen so far behind that no further SMS should be taken. */
  get isSwamped(): boolean {
    return this.waiting >= MOST_WAITING;
  }

  /** Resolves with the report for the network, once the SMS is stored or cannot be. */
  async take(line: Line, reference: number, tpdu: Buffer): Promise<RpMessage> {
    const refuse = (why: keyof typeof FAILURE_CAUSES): RpMessage => {
      const cause = why === 'memoryExceeded' ? RP_CAUSES.memoryExceeded : RP_CAUSES.protocolError;
      return { type: 'error', reference, cause, tpdu: writeDeliverReport(FAILURE_CAUSES[why]) };
    };
    this.waiting++;
    try {
      const pdu = readIncoming(tpdu);
      const isKept =
        (pdu.kind === 'message' && pdu.protocol === TYPE_0) || (await this.keep(line, (inbox) => inbox.add(tpdu, pdu)));
      return isKept ? { type: 'ack', reference, tpdu: writeDeliverReport() } : refuse('memoryExceeded');
    } catch (cause) {
      const error = toImsError(cause, 'malformed-message', 'Reading an SMS');
      this.options.link.notify({ code: 'request-failed', message: error.message, error });
      return refuse('unspecified');
    } finally {
      this.waiting--;
    }
  }

  async withInbox<T>(work: (inbox: Inbox) => Promise<T> | T, identity?: string): Promise<T> {
    const { link, store, capacity } = this.options;
    const impi = store ? '' : (identity ?? (await link.privateIdentity()));
    return this.serial
      .run(async () => {
        const folder = join(
          link.stateDirectory,
          'sms',
          encodeURIComponent(impi).replaceAll('%40', '@').replace(/^\./, '%2E'),
        );
        const options = {
          store: store ?? fileStore(folder),
          capacity,
          now: () => link.clock.date().getTime(),
          notify: link.notify,
        };
        const inbox = this.inboxes.get(impi) ?? (await Inbox.open(options));
        this.inboxes.set(impi, inbox);
        return work(inbox);
      })
      .catch((error: unknown) => Promise.reject(toImsError(error, 'state-file', 'Using the SMS store')));
  }

  start(line: Line): void {
    this.line = line;
    line.whenDown(() => this.line === line && this.stop());
    this.catchUp();
  }

  stop(): void {
    this.line = undefined;
    this.timer?.cancel();
  }

  /** Does all that is owed: to the application, and to the network. One step's failure does not hold up the next. */
  catchUp(): void {
    const { line } = this;
    if (!line) return;
    const report = (cause: unknown): void => {
      const error = toImsError(cause, 'state-file', 'Using the SMS store');
      this.options.link.notify({ code: 'sms-store-failed', message: error.message, error });
    };
    const work = async (inbox: Inbox): Promise<void> => {
      if (this.hasRefusedUnopened) await inbox.noteRefusal();
      this.hasRefusedUnopened = false;
      await inbox.tidy().catch(report);
      if (this.options.isListening())
        for (const record of inbox.inState('new')) await this.tell(inbox, record).catch(report);
      if (inbox.hasRefused && inbox.hasRoom && !this.isAnnouncing && (await inbox.isWritable()))
        void this.announce(line, inbox);
      this.schedule(line, inbox);
    };
    this.withInbox(work, line.privateIdentity).catch((error: unknown) => {
      report(error);
      this.schedule(line);
    });
  }

  /** False if it cannot be stored, for whatever reason: after "memory exceeded" the network keeps it. */
  private async keep(line: Line, add: (inbox: Inbox) => Promise<boolean>): Promise<boolean> {
    const refuse = (error: ImsError | undefined, inbox?: Inbox): false => {
      const why = error?.message ?? `The inbox holds ${this.options.capacity} messages`;
      const message = `${why}. The network keeps the SMS until there is room`;
      this.refusals++;
      this.options.link.notify({ code: 'sms-store-failed', message, error });
      this.schedule(line, inbox);
      return false;
    };
    const work = async (inbox: Inbox): Promise<boolean> => {
      const outcome = await add(inbox).catch((cause: unknown) => toImsError(cause, 'state-file', 'Storing an SMS'));
      if (outcome === true) return true;
      await inbox.noteRefusal();
      return refuse(outcome || undefined, inbox);
    };
    return this.withInbox(work, line.privateIdentity).catch((error: ImsError) => {
      this.hasRefusedUnopened = true;
      return refuse(error);
    });
  }

  private async tell(inbox: Inbox, record: SmsRecord): Promise<void> {
    const [message, report] = [messageOf(record), reportOf(record)];
    if (message && this.options.onMessage(message)) await inbox.markTold(record.id);
    if (report) {
      this.options.onReport(report);
      await inbox.remove(record.id);
    }
  }

  private async announce(line: Line, inbox: Inbox): Promise<void> {
    const { refusals } = this;
    this.isAnnouncing = true;
    try {
      await this.options.announceRoom(line);
      // What was refused in the meantime is owed another.
      await this.serial.run(async () => refusals === this.refusals && inbox.clearRefusal());
    } catch (cause) {
      const error = toImsError(cause, 'internal', 'Sending RP-SMMA');
      const message = `The network has yet to learn that there is room for SMS: ${error.message}`;
      if (this.line === line) this.options.link.notify({ code: 'request-failed', message, error });
    } finally {
      this.isAnnouncing = false;
    }
  }

  /** Without an inbox, the store would not open. */
  private schedule(line: Line, inbox?: Inbox): void {
    const { clock } = this.options.link;
    if (this.line !== line) return;
    this.timer?.cancel();
    const isOwed = !inbox || (inbox.hasRefused && inbox.hasRoom);
    const delay = isOwed ? 0 : inbox.deadline && inbox.deadline - clock.date().getTime();
    if (delay !== undefined) this.timer = clock.after(Math.max(delay, RETRY_INTERVAL), () => this.catchUp());
  }
}

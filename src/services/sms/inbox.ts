import type { Notice } from '../../base/errors.js';
import { type Deliver, readIncoming, type StatusReport } from './pdu/tpdu.js';
import { FORMAT_VERSION, fingerprintOf, parseRecord, type SmsRecord } from './records.js';
import type { SmsStore } from './store.js';

export interface InboxOptions {
  store: SmsStore;
  /** The most records that are not removed. */
  capacity: number;
  /** Milliseconds since 1970. */
  now(): number;
  notify(notice: Notice): void;
}

const DAY = 86_400_000;
/** Past either limit, a message is handed over with the parts that it has. */
const ASSEMBLY = { most: 64, patience: DAY };
/** How long, and for how many removed messages, a repeat is still known. */
const MEMORY = { most: 10_000, patience: 7 * DAY };
/** While it is stored, the network is owed an RP-SMMA. */
const FULL_KEY = 'memory-exceeded';

/** One subscriber's messages. Every change is stored before it counts, and calls must not overlap. */
export class Inbox {
  /** Whether the network has been told that there is no room, and not yet that there is. */
  hasRefused = false;
  /** The oldest first in each. */
  private readonly byState = { assembling: new Map(), new: new Map(), told: new Map(), removed: new Map() } as Record<
    SmsRecord['state'],
    Map<string, SmsRecord>
  >;
  private readonly fingerprints = new Set<string>();
  private latest = 0;

  private constructor(private readonly options: InboxOptions) {}

  static async open(options: InboxOptions): Promise<Inbox> {
    const inbox = new Inbox(options);
    const records: SmsRecord[] = [];
    for (const [key, text] of await options.store.entries()) {
      const record = key === FULL_KEY ? undefined : parseRecord(key, text);
      if (key === FULL_KEY) inbox.hasRefused = true;
      else if (typeof record === 'object') records.push(record);
      else {
        const why = record === 'newer' ? 'is from a newer ims-ue' : 'is damaged';
        options.notify({ code: 'sms-record-skipped', message: `The stored SMS ${key} ${why}, and is left as it is` });
      }
    }
    for (const record of records.sort((a, b) => a.receivedAt - b.receivedAt)) inbox.index(record);
    return inbox;
  }

  get hasRoom(): boolean {
    const { assembling, new: untold, told } = this.byState;
    return assembling.size + untold.size + told.size < this.options.capacity;
  }

  /** When `tidy` next has a message to give up on. */
  get deadline(): number | undefined {
    const [oldest] = this.byState.assembling.values();
    return oldest && oldest.receivedAt + ASSEMBLY.patience;
  }

  inState(...states: SmsRecord['state'][]): SmsRecord[] {
    return states.flatMap((state) => [...this.byState[state].values()]).sort((a, b) => a.receivedAt - b.receivedAt);
  }

  /** False if there is no room. A repeat counts as stored. */
  async add(tpdu: Buffer, pdu: Deliver | StatusReport): Promise<boolean> {
    const fingerprint = fingerprintOf(tpdu);
    if (this.fingerprints.has(fingerprint)) return true;
    const begun = pdu.kind === 'message' ? this.awaiting(pdu) : undefined;
    if (!begun && !this.hasRoom) return false;
    const tpdus = [...(begun?.tpdus ?? []), tpdu.toString('hex')];
    const total = (pdu.kind === 'message' && pdu.data.concatenation?.total) || 1;
    await this.save({
      version: FORMAT_VERSION,
      id: begun?.id ?? fingerprint,
      receivedAt: begun?.receivedAt ?? Math.max(this.options.now(), this.latest + 1),
      state: tpdus.length < total ? 'assembling' : 'new',
      tpdus,
      fingerprints: [...(begun?.fingerprints ?? []), fingerprint],
    });
    return true;
  }

  async markTold(id: string): Promise<void> {
    const record = this.byState.new.get(id);
    if (!record) return;
    const told: SmsRecord = { ...record, state: 'told' };
    // Whether or not that can be stored, this run does not tell it again.
    this.index(told);
    await this.save(told);
  }

  /** False if there is no such message. */
  async remove(id: string): Promise<boolean> {
    const record = this.byState.told.get(id) ?? this.byState.new.get(id);
    if (!record) return false;
    const removed: SmsRecord = { ...record, state: 'removed', tpdus: [] };
    // On a full disk only deleting makes room.
    await this.save(removed).catch(() => this.options.store.delete(id).then(() => this.index(removed)));
    return true;
  }

  /** A disk that cannot take the mark is the very case for it, so then it holds for this run. */
  async noteRefusal(): Promise<void> {
    if (!this.hasRefused) await this.storeMark().catch(() => {});
    this.hasRefused = true;
  }

  /** Whether the store takes writes again. */
  isWritable(): Promise<boolean> {
    return this.storeMark().then(
      () => true,
      () => false,
    );
  }

  async clearRefusal(): Promise<void> {
    this.hasRefused = false;
    await this.options.store.delete(FULL_KEY);
  }

  async tidy(): Promise<void> {
    const overdue = (state: 'assembling' | 'removed', { most, patience }: typeof ASSEMBLY): SmsRecord | undefined => {
      const [oldest] = this.byState[state].values();
      return oldest && (this.byState[state].size > most || oldest.receivedAt + patience <= this.options.now())
        ? oldest
        : undefined;
    };
    for (let record = overdue('assembling', ASSEMBLY); record; record = overdue('assembling', ASSEMBLY)) {
      await this.save({ ...record, state: 'new' });
    }
    for (let record = overdue('removed', MEMORY); record; record = overdue('removed', MEMORY)) {
      await this.options.store.delete(record.id);
      this.byState.removed.delete(record.id);
      for (const fingerprint of record.fingerprints) this.fingerprints.delete(fingerprint);
    }
  }

  /** The newest message that lacks this part. A reference is only 8 bits, so an older one may have it too. */
  private awaiting({ from, data: { concatenation: own } }: Deliver): SmsRecord | undefined {
    const fits = (hex: string): boolean => {
      const part = readIncoming(Buffer.from(hex, 'hex'));
      if (part.kind !== 'message') return false;
      const other = part.data.concatenation;
      return (
        part.from === from &&
        other?.reference === own?.reference &&
        other?.total === own?.total &&
        other?.index !== own?.index
      );
    };
    return own && [...this.byState.assembling.values()].findLast(({ tpdus }) => tpdus.every(fits));
  }

  private storeMark(): Promise<void> {
    return this.options.store.put(FULL_KEY, JSON.stringify({ version: FORMAT_VERSION }));
  }

  private async save(record: SmsRecord): Promise<void> {
    await this.options.store.put(record.id, JSON.stringify(record));
    this.index(record);
  }

  private index(record: SmsRecord): void {
    for (const [state, records] of Object.entries(this.byState)) if (state !== record.state) records.delete(record.id);
    this.byState[record.state].set(record.id, record);
    for (const fingerprint of record.fingerprints) this.fingerprints.add(fingerprint);
    this.latest = Math.max(this.latest, record.receivedAt);
  }
}

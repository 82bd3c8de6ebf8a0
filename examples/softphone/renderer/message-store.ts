// The SDK's inbox and what was sent from here, as threads.
import type { ReceivedSms, SmsReport } from 'ims-ue/sms';
import { plainNumber } from './format.js';
import type { Problem } from './problems.js';
import { keep, recall } from './storage.js';

export interface Message {
  id: string;
  peer: string;
  text: string;
  time: number;
  state: 'received' | 'incomplete' | 'sending' | 'sent' | 'delivered' | 'unconfirmed' | 'failed';
  problem?: string;
  /** The references of the parts whose delivery has not been reported. */
  awaited?: number[];
}

export interface Thread {
  /** The other end's number or name. */
  id: string;
  messages: Message[];
  latest: Message;
  unread: number;
}

export function peerOf(address: string): string {
  return plainNumber(address) ?? address;
}

export class MessageStore {
  onChange = (): void => {};
  private readonly received = new Map<string, Message>();
  private readonly read = new Set(recall<string>('read'));
  private sent = recall<Message>('sent');
  /** The report for a long message's first part can come before its last has been sent. */
  private reports: SmsReport[] = [];

  constructor() {
    for (const message of this.sent) if (message.state === 'sending') message.state = 'unconfirmed';
    ims.on('sms', (sms) => {
      this.add(sms);
      this.onChange();
    });
    ims.on('smsReport', (report) => {
      this.reports.push(report);
      this.save();
    });
  }

  /** The newest first. */
  get threads(): Thread[] {
    const threads = new Map<string, Thread>();
    for (const message of [...this.sent, ...this.received.values()].sort((a, b) => a.time - b.time)) {
      const thread = threads.get(message.peer) ?? { id: message.peer, messages: [], latest: message, unread: 0 };
      thread.messages.push(message);
      thread.latest = message;
      if (this.received.has(message.id) && !this.read.has(message.id)) thread.unread++;
      threads.set(thread.id, thread);
    }
    return [...threads.values()].sort((a, b) => b.latest.time - a.latest.time);
  }

  async load(): Promise<void> {
    for (const sms of await ims.inbox()) this.add(sms);
    this.onChange();
  }

  markRead(thread: Thread): void {
    if (thread.unread === 0) return;
    for (const { id } of thread.messages) if (this.received.has(id)) this.read.add(id);
    thread.unread = 0;
    keep('read', this.read);
  }

  send(peer: string, text: string): Promise<void> {
    const message: Message = { id: crypto.randomUUID(), peer, text, time: Date.now(), state: 'sending' };
    this.sent.push(message);
    return this.submit(message);
  }

  /** A message that fails stays in its thread with the reason, to be submitted again. */
  async submit(message: Message): Promise<void> {
    Object.assign(message, { state: 'sending', problem: undefined, awaited: undefined });
    this.save();
    try {
      const { references } = await ims.sendSms(message.peer, message.text, { statusReport: true });
      Object.assign(message, { state: 'sent', awaited: references });
    } catch (failure) {
      const { code, message: problem } = failure as Problem & { code: string };
      Object.assign(message, { state: code === 'sms-unconfirmed' ? 'unconfirmed' : 'failed', problem });
    }
    this.save();
  }

  async remove({ messages }: Thread): Promise<void> {
    try {
      for (const { id } of messages.filter((message) => this.received.has(message.id))) {
        await ims.removeSms(id);
        this.received.delete(id);
        this.read.delete(id);
      }
      this.sent = this.sent.filter((message) => !messages.includes(message));
    } finally {
      keep('read', this.read);
      this.save();
    }
  }

  private add({ id, from, text, data, receivedAt, missingParts }: ReceivedSms): void {
    this.received.set(id, {
      id,
      peer: peerOf(from),
      text: text ?? `[${data?.length} bytes of data]`,
      time: receivedAt.getTime(),
      state: missingParts ? 'incomplete' : 'received',
    });
  }

  private save(): void {
    const isSending = this.sent.some(({ state }) => state === 'sending');
    this.reports = this.reports.filter((report) => !this.apply(report) && isSending);
    keep('sent', this.sent);
    this.onChange();
  }

  /** Returns whether the report's message was found. */
  private apply({ to, reference, outcome }: SmsReport): boolean {
    const message = this.sent.findLast(({ peer, awaited }) => peer === peerOf(to) && awaited?.includes(reference));
    if (!message) return false;
    if (outcome === 'pending') return true;
    message.awaited = message.awaited?.filter((each) => each !== reference);
    if (outcome === 'failed') Object.assign(message, { state: 'failed', problem: 'The network could not deliver it' });
    else if (message.awaited?.length === 0 && message.state === 'sent') message.state = 'delivered';
    return true;
  }
}

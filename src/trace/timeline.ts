// What happened in a run, kept for its report. Times are given in milliseconds, and kept as those since the start.
import type { SipMessage } from '../sip/message.js';
import { parseMessage } from '../sip/parser.js';
import { Excerpt } from './excerpt.js';
import { bytesOf, type TracedMessage } from './trace.js';

export type Step = { at: number } & ({ message: TracedMessage; isRepeat: boolean } | { note: string });

export interface Transaction {
  at: number;
  method: string;
  direction: TracedMessage['direction'];
  repeats: number;
  final?: { status: number; summary: string; after: number };
}

type Side = { portC: number; portS: number; spiC: number; spiS: number };

/** The client's `security` event. */
export interface SaChange {
  state: 'temporary' | 'established' | 'old' | 'removed';
  backend: string;
  alg: string;
  ealg: string;
  lifetime: number;
  ue: Side;
  pcscf: Side;
}

export interface SaHistory {
  set: SaChange;
  changes: { at: number; state: SaChange['state']; lifetime: number }[];
}

/** Far more than can be open at once, so that a late repeat still finds its transaction. */
const TRANSACTIONS_REMEMBERED = 20_000;

/** Undefined for the rare message that redaction has taken past a limit of the parser. */
export function parsed(message: TracedMessage): SipMessage | undefined {
  try {
    return parseMessage(bytesOf(message));
  } catch {
    return undefined;
  }
}

export class Timeline {
  readonly steps = new Excerpt<Step>(500);
  readonly transactions = new Excerpt<Transaction>(200);
  readonly saSets = new Excerpt<SaHistory>(50);
  messageCount = 0;
  repeatCount = 0;
  private readonly byBranch = new Map<string, Transaction>();
  private readonly liveSets = new Map<string, SaHistory>();

  constructor(readonly start: number) {}

  addNote(note: string, time: number): void {
    this.steps.add({ at: time - this.start, note });
  }

  addMessage(message: TracedMessage, time: number): void {
    const at = time - this.start;
    const isRepeat = this.match(message, at);
    this.messageCount++;
    if (isRepeat) this.repeatCount++;
    // The body may be a view of a much larger buffer.
    this.steps.add({ at, isRepeat, message: { ...message, body: Uint8Array.from(message.body) } });
  }

  addSecurityChange(change: SaChange, time: number): void {
    const { state, lifetime, ue, alg, ealg } = change;
    const key = `${ue.spiC} ${ue.spiS}`;
    const history = this.liveSets.get(key) ?? { set: change, changes: [] };
    if (history.changes.length === 0) this.saSets.add(history);
    history.changes.push({ at: time - this.start, state, lifetime });
    if (state === 'removed') this.liveSets.delete(key);
    else this.liveSets.set(key, history);
    if (state === 'temporary') this.addNote(`4 SAs installed: ${alg} with ${ealg}`, time);
    if (state === 'removed') this.addNote('4 SAs removed', time);
  }

  /** Puts a message to its transaction (RFC 3261 17.1.3). Returns whether it is a retransmission. */
  private match(traced: TracedMessage, at: number): boolean {
    const message = parsed(traced);
    if (!message || message.method === 'ACK') return false;
    const key = `${message.via.parameters.get('branch')} ${message.cseq.method} ${message.callId}`;
    const known = this.byBranch.get(key);
    if (message.method === undefined) {
      if (!known || message.status < 200) return false;
      if (known.final) return true;
      known.final = { status: message.status, summary: traced.summary, after: at - known.at };
    } else if (known) {
      known.repeats++;
      return true;
    } else {
      const transaction = { at, method: message.method, direction: traced.direction, repeats: 0 };
      this.transactions.add(transaction);
      this.byBranch.set(key, transaction);
      if (this.byBranch.size > TRANSACTIONS_REMEMBERED) this.byBranch.delete(this.byBranch.keys().next().value ?? '');
    }
    return false;
  }
}

import { checkKeys, refuse } from '../client/checks.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';

const NAMED_FAULTS = ['silence', 'bad-mac', 'old-sqn', 'no-security-server', 'restoration'] as const;
export type NamedFault = (typeof NAMED_FAULTS)[number];

export interface LabFault {
  /** A response to give instead of the right one, or a fault by name. */
  action: NamedFault | { status: number; headers?: Record<string, string> };
  /** Default REGISTER. */
  method?: string;
  /** Only for a REGISTER that answers a challenge. */
  onAnswer?: boolean;
  /** Only at the P-CSCF with this index. */
  pcscf?: number;
  /** How many requests it strikes. Default 1. */
  times?: number;
}

/** The faults that have been ordered and have yet to strike. */
export class Faults {
  private readonly queue = new Set<LabFault & { times: number }>();

  /** Returns how to call it off. */
  add(fault: LabFault): () => void {
    checkKeys('inject()', fault, ['action', 'method', 'onAnswer', 'pcscf', 'times']);
    const { action } = fault;
    if (typeof action === 'string' ? !NAMED_FAULTS.includes(action) : !(action?.status >= 200 && action.status < 700)) {
      refuse(`action must be { status } or one of ${NAMED_FAULTS.join(', ')}`);
    }
    const entry = { ...fault, times: fault.times ?? 1 };
    this.queue.add(entry);
    return () => void this.queue.delete(entry);
  }

  take(request: SipRequest, pcscf: number, isAnswer: boolean): NamedFault | ResponseDraft | undefined {
    const fault = [...this.queue].find(
      (entry) =>
        (entry.method ?? 'REGISTER') === request.method &&
        (entry.pcscf ?? pcscf) === pcscf &&
        (isAnswer || !entry.onAnswer),
    );
    if (!fault) return undefined;
    if (--fault.times <= 0) this.queue.delete(fault);
    const { action } = fault;
    return typeof action === 'string'
      ? action
      : { status: action.status, headers: Object.entries(action.headers ?? {}) };
  }
}

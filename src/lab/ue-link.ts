import type { Clock, Timer } from '../base/clock.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import { LIFETIME_MARGIN, type SaSet } from '../ipsec/sa-set.js';
import type { RequestDraft, SipResponse } from '../sip/message.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import type { Transport } from '../transport/network.js';
import type { SipEndpoint } from '../transport/sip-endpoint.js';
import type { SipPort } from '../transport/sip-port.js';
import type { Link } from './link.js';

/** An SA set, with what was said to agree on it. */
export interface Association {
  readonly link: UeLink;
  readonly set: SaSet;
  readonly securityClient: readonly string[];
  readonly securityServer: readonly string[];
}

export interface LinkHost {
  clock: Clock;
  timers: SipTimers;
  endpoint: SipEndpoint;
  serverPort: SipPort;
  remove(association: Association): void;
}

/** A P-CSCF's SA sets towards one UE, handled as TS 24.229 table 5.2.2-1 says. */
export class UeLink implements Link {
  temporary?: Association;
  established?: Association;
  old?: Association;
  /** The set over which the authentication under way began. Undefined if that was unprotected. */
  origin?: Association;
  isRegistering = false;
  /** A newly established set is not used for requests until the UE has been heard on it. */
  private isTakenIntoUse = false;
  private readonly removals = new Map<Association, Timer>();

  constructor(
    readonly impi: string,
    readonly transport: Transport,
    private readonly host: LinkHost,
  ) {}

  get uri(): string {
    return `sip:${formatEndpoint(this.host.serverPort.local)}`;
  }

  get associations(): Association[] {
    return [this.temporary, this.established, this.old].filter((association) => association !== undefined);
  }

  get endpoint(): SipEndpoint {
    return this.host.endpoint;
  }

  get flow(): Flow {
    const { old, established } = this;
    const keepsOld = old && !this.isTakenIntoUse && old.set.remainingSeconds > this.graceSeconds;
    const association = keepsOld ? old : established;
    if (!association) throw new ImsError('invalid-state', 'The P-CSCF has no security association with that UE');
    return association.set.flow;
  }

  async send(request: RequestDraft, transport?: Transport): Promise<SipResponse> {
    return this.endpoint.request(this.flow, request, { transport });
  }

  heardOn(association: Association): void {
    if (association !== this.established || this.isTakenIntoUse) return;
    this.isTakenIntoUse = true;
    if (this.old && this.old.set.remainingSeconds > this.graceSeconds) setLifetime(this.old, this.graceSeconds);
  }

  /** For a 200 to a REGISTER that came over `association`. */
  confirm(association: Association, expires: number): void {
    const lifetime = Math.max(expires + LIFETIME_MARGIN, this.established?.set.remainingSeconds ?? 0);
    if (association === this.temporary) {
      // The set that began the authentication stays, and any other goes.
      const { origin } = this;
      for (const other of [this.old, this.established]) if (other) association.set.flow.takeOverFrom(other.set.flow);
      for (const other of [this.established, this.old]) if (other !== origin) this.remove(other);
      [this.temporary, this.established, this.old] = [undefined, association, origin];
      this.isTakenIntoUse = !origin;
    }
    this.removals.get(association)?.cancel();
    this.removals.delete(association);
    setLifetime(association, lifetime);
  }

  retire(): void {
    this.removeSoon(this.established);
    this.removeSoon(this.old);
  }

  isRetiring(association: Association): boolean {
    return this.removals.has(association);
  }

  /** After its transactions have ended and their last response has had time to arrive. */
  removeSoon(association: Association | undefined): void {
    if (!association || this.removals.has(association)) return;
    const { clock, timers } = this.host;
    const removeIfStillDue = (): void => void (this.removals.has(association) && this.remove(association));
    this.removals.set(
      association,
      clock.after(timers.t1, () => association.set.flow.whenIdle(removeIfStillDue)),
    );
  }

  remove(association: Association | undefined): void {
    if (!association || !this.associations.includes(association)) return;
    if (association === this.temporary) this.temporary = undefined;
    if (association === this.established) this.established = undefined;
    if (association === this.old) this.old = undefined;
    if (association === this.origin) this.origin = undefined;
    this.removals.get(association)?.cancel();
    this.removals.delete(association);
    this.host.remove(association);
  }

  private get graceSeconds(): number {
    return Math.ceil(transactionTimeout(this.host.timers) / 1000);
  }
}

function setLifetime(association: Association, seconds: number): void {
  association.set.setLifetime(seconds).catch(() => association.link.remove(association));
}

import type { ImsError } from '../base/errors.js';
import { Driver, type DriverOutput } from './driver.js';
import type { Event, Report, StateName } from './machine/types.js';
import type { Settings } from './settings.js';

/** The device is in the first of these states that any of its flows is in. */
const PRECEDENCE: readonly StateName[] = [
  'registered',
  'deregistering',
  'registering',
  'connecting',
  'waiting',
  'suspended',
  'idle',
  'closed',
];

/** A device's flows (RFC 5626), each with its own driver and P-CSCF, presented as one registration. Usually there is one. */
export class Flows {
  readonly drivers: readonly [Driver, ...Driver[]];
  private announced: StateName = 'idle';
  private isRegistered = false;
  private isWanted = false;
  /** Why a flow gave up, kept until the others have too. */
  private failure?: ImsError;
  private readonly furtherIdentities = new Set<string>();

  constructor(
    settings: Settings,
    private readonly output: DriverOutput,
  ) {
    const create = (index: number): Driver => {
      const driver: Driver = new Driver(
        settings,
        { ...output, report: (report) => this.onReport(driver, report) },
        {
          regId: settings.outboundFlows > 0 ? index + 1 : undefined,
          others: () => this.drivers.filter((other) => other !== driver),
        },
      );
      return driver;
    };
    this.drivers = [create(0), ...Array.from({ length: settings.outboundFlows - 1 }, (_, index) => create(index + 1))];
  }

  /** The one that speaks for the device. Asking catches up with the clock. */
  get lead(): Driver {
    for (const driver of this.drivers) driver.catchUp();
    return this.leadAsItStands();
  }

  /** `onTurn` runs just before the event has any effect, and may veto it. */
  dispatch(event: Event, onTurn?: () => boolean): void {
    const lead = this.leadAsItStands();
    lead.dispatch(event, () => {
      if (!(onTurn?.() ?? true)) return false;
      if (event.type === 'start' || event.type === 'stop' || event.type === 'close')
        this.isWanted = event.type === 'start';
      if (event.type === 'stop') this.furtherIdentities.clear();
      if (event.type !== 'start' && event.type !== 'job') for (const other of lead.role.others()) other.dispatch(event);
      return true;
    });
  }

  /** Has the other flows follow the one that registered or removed a further identity. */
  shareIdentity(identity: string, isWanted: boolean): void {
    this.furtherIdentities[isWanted ? 'add' : 'delete'](identity);
    for (const other of this.leadAsItStands().role.others()) other.dispatch({ type: 'identity', identity, isWanted });
  }

  async released(): Promise<void> {
    await Promise.all(this.drivers.map((driver) => driver.released()));
  }

  private leadAsItStands(): Driver {
    const rank = ({ state }: Driver): number => PRECEDENCE.indexOf(state.name);
    return this.drivers.reduce((best, driver) => (rank(driver) < rank(best) ? driver : best));
  }

  private onReport(from: Driver, report: Report): void {
    if (this.drivers.length === 1) this.output.report(report);
    else for (const each of [this.forTheDevice(from, report) ?? []].flat()) this.output.report(each);
    if (report.type === 'registered' || report.type === 'refreshed') this.startOthers(from);
  }

  /** TS 24.229 5.1.1.2.1 f: further flows only once the network has confirmed that it keeps them apart. */
  private startOthers(from: Driver): void {
    if (!this.isWanted || !from.session?.isOutbound) return;
    for (const other of from.role.others().filter(({ state }) => state.name === 'idle')) {
      other.dispatch({ type: 'start', persistent: true, isAutomatic: true });
      for (const identity of this.furtherIdentities) other.dispatch({ type: 'identity', identity, isWanted: true });
    }
  }

  private stateReports(report: Extract<Report, { type: 'state' }>, state: StateName): Report[] {
    const previous = this.announced;
    this.announced = state;
    if (report.state === 'idle' && report.error) this.failure = report.error;
    if (state === previous) return [];
    const error = state === 'idle' && this.isWanted ? this.failure : undefined;
    if (!error) return [{ ...report, state, previous }];
    this.failure = undefined;
    return [
      { ...report, state, previous, reason: error.code, error },
      { type: 'failed', error },
    ];
  }

  private forTheDevice(from: Driver, report: Report): Report | Report[] | undefined {
    const lead = this.leadAsItStands();
    const state = lead.state.name;
    switch (report.type) {
      case 'state':
        return this.stateReports(report, state);
      case 'registered':
        if (this.isRegistered) return { ...report, type: 'updated' };
        this.isRegistered = true;
        this.failure = undefined;
        return report;
      case 'refreshed':
      case 'updated':
        return from === lead ? report : undefined;
      case 'deregistered':
        if (state === 'registered' || state === 'deregistering' || !this.isRegistered) return flowNotice(from, report);
        this.isRegistered = false;
        return report;
      case 'retrying':
        return state === 'registered' && report.delay > 0
          ? flowNotice(from, report)
          : from === lead
            ? report
            : undefined;
      case 'failed':
        return undefined;
      default:
        return report;
    }
  }
}

function flowNotice(
  { role }: Driver,
  { error }: Extract<Report, { type: 'deregistered' | 'retrying' }>,
): Report | undefined {
  return (
    error && {
      type: 'notice',
      notice: { code: 'flow-lost', message: `Flow ${role.regId} is down: ${error.message}`, error },
    }
  );
}

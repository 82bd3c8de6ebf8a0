import type { ImsError, Notice } from '../../base/errors.js';
import { backoffDelay } from '../../base/pacing.js';
import type { Grant } from '../bindings.js';
import type { Effect, Job, Machine, Memory, Reason, Report, Rules, State } from './types.js';

export interface Surroundings {
  readonly now: number;
  readonly rules: Rules;
  /** In [0, 1), for jitter. */
  chance(): number;
}

/** The draft of one step: the next state and memory, and what is to be done and said. */
export class Turn implements Machine {
  state: State;
  memory: Memory;
  readonly effects: Effect[] = [];
  readonly reports: Report[] = [];
  readonly now: number;
  readonly rules: Rules;
  private readonly chance: () => number;

  constructor(machine: Machine, surroundings: Surroundings) {
    ({ state: this.state, memory: this.memory } = machine);
    ({ now: this.now, rules: this.rules, chance: this.chance } = surroundings);
  }

  go(state: State, reason: Reason, error?: ImsError): void {
    const previous = this.state.name;
    this.state = state;
    if (previous !== state.name) this.report({ type: 'state', state: state.name, previous, reason, error });
  }

  backoff(failures: number): number {
    return backoffDelay(failures, this.chance(), this.rules.hasOtherFlow);
  }

  remember(change: Partial<Memory>): void {
    this.memory = { ...this.memory, ...change };
  }

  do(effect: Effect): void {
    this.effects.push(effect);
  }

  report(report: Report): void {
    this.reports.push(report);
  }

  notify(code: Notice['code'], message: string, error?: ImsError): void {
    this.report({ type: 'notice', notice: { code, message, error } });
  }

  settle({ ticket }: Job, result: Grant | ImsError | undefined): void {
    if (ticket !== undefined) this.report({ type: 'settled', ticket, result });
  }
}

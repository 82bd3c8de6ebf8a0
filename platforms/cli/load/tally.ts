// The figures of a load run.
import type { ImsError } from '../../../src/index.js';
import { formatDuration } from '../duration.js';
import type { Conclusion } from '../report/page.js';
import { failure, type Result } from '../results.js';

const NEAR_ENOUGH = 0.9;
const PERCENTILES = { min: 0, p50: 50, p90: 90, p95: 95, p99: 99, max: 100 };

export interface LoadSummary {
  subscribers: number;
  started: number;
  registered: number;
  failed: number;
  /** Registrations that ended before they were told to. */
  lost: number;
  /** With the network's confirmation. */
  deregistered: number;
  resynchronised: number;
  /** At which they were really started, each second. */
  rate?: number;
  /** In milliseconds. */
  latency?: Record<string, number>;
  failures: Record<string, number>;
}

/** By nearest rank, so that each is a latency that was measured. */
export function percentilesOf(values: readonly number[]): Record<string, number> {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (percent: number): number => sorted[Math.max(0, Math.ceil((percent * sorted.length) / 100) - 1)] ?? 0;
  return Object.fromEntries(Object.entries(PERCENTILES).map(([name, percent]) => [name, at(percent)]));
}

export class Tally {
  readonly startTimes: number[] = [];
  readonly latencies: number[] = [];
  /** By IMSI. */
  readonly lost = new Set<string>();
  readonly resynchronised = new Set<string>();
  failed = 0;
  deregistered = 0;
  private readonly byCode = new Map<string, { count: number; imsi: string; error: ImsError }>();

  constructor(
    private readonly subscribers: number,
    private readonly wantedRate: number,
  ) {}

  fail(imsi: string, error: ImsError): void {
    const entry = this.byCode.get(error.code) ?? { count: 0, imsi, error };
    this.byCode.set(error.code, { ...entry, count: entry.count + 1 });
    this.failed++;
  }

  get summary(): LoadSummary {
    const { subscribers, startTimes, latencies, failed, deregistered } = this;
    const span = (startTimes.at(-1) ?? 0) - (startTimes[0] ?? 0);
    return {
      ...{ subscribers, started: startTimes.length, registered: latencies.length, failed, deregistered },
      lost: this.lost.size,
      resynchronised: this.resynchronised.size,
      rate: span > 0 ? Math.round(((startTimes.length - 1) * 100_000) / span) / 100 : undefined,
      latency: latencies.length > 0 ? percentilesOf(latencies) : undefined,
      failures: Object.fromEntries([...this.byCode].map(([code, { count }]) => [code, count])),
    };
  }

  get conclusion(): Required<Conclusion> {
    const { subscribers, started, registered, lost, deregistered, resynchronised, rate, latency } = this.summary;
    const results = [...this.byCode].map(([code, { count, imsi, error }]): Result => {
      const result = failure(code, error);
      return { ...result, detail: `${count === 1 ? '' : `${count} subscribers, first `}${imsi}: ${result.detail}` };
    });
    // Loading the code delays the first few, which in a short run means nothing.
    const secondsBehind = rate === undefined ? 0 : started / rate - started / this.wantedRate;
    if (rate !== undefined && rate < this.wantedRate * NEAR_ENOUGH && secondsBehind > 1) {
      const detail = `This host started only ${rate} a second of the ${this.wantedRate} asked for`;
      const fix = 'The latencies include its own delay. Lower --rate, or share the file among several hosts.';
      results.push({ name: 'rate', status: 'warning', detail, fix });
    }
    const percentiles = Object.entries(latency ?? {}).map(([name, value]) => `${name} ${formatDuration(value)}`);
    const facts: [string, string | false | undefined][] = [
      ['Registered', `${registered} of ${subscribers}`],
      ['Rate', rate === undefined ? undefined : `${rate} a second`],
      ['Resynchronised', resynchronised > 0 && `${resynchronised}`],
      ['Lost', lost > 0 && `${lost}, first ${[...this.lost][0]}`],
      ['De-registered', `${deregistered} of ${registered}`],
      ['Latency', percentiles.join(', ')],
    ];
    return {
      isGood: registered === subscribers && lost === 0 && deregistered === registered,
      headline: `${registered} of ${subscribers} registered`,
      facts: facts.flatMap(([name, value]) => (value ? [[name, value] as const] : [])),
      results,
    };
  }
}

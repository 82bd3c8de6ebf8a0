/** Less is better. */
export interface Figure {
  name: string;
  value: number;
  target: number;
  /** What each side took. */
  detail: string;
}

export function percentile(samples: readonly number[], fraction: number): number {
  return samples.toSorted((a, b) => a - b)[Math.floor(fraction * (samples.length - 1))] ?? Number.NaN;
}

export function median(samples: readonly number[]): number {
  return percentile(samples, 0.5);
}

/** Each side's median. The sides take turns, so that a change in the machine's load falls on all alike. */
export async function inTurns<Side extends string>(
  rounds: number,
  sides: Record<Side, () => number | Promise<number>>,
): Promise<Record<Side, number>> {
  const runs = (Object.keys(sides) as Side[]).map((name) => ({ name, samples: [] as number[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { name, samples } of runs) samples.push(await sides[name]());
  }
  return Object.fromEntries(runs.map(({ name, samples }) => [name, median(samples)])) as Record<Side, number>;
}

/** User and system time of all this process's threads. */
export function cpuMicroseconds(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Ends the row's program, and with it all that the row has started. */
export function report(...figures: Figure[]): void {
  process.stdout.write(`${JSON.stringify(figures)}\n`, () => process.exit());
}

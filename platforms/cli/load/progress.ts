import cliProgress from 'cli-progress';

const LOG_INTERVAL = 5000;

export interface Progress {
  step(failed: number): void;
  stop(): void;
}

/** On standard error: a bar at a terminal, and a line now and then in a log. */
export function startProgress(label: string, total: number): Progress {
  const bar = new cliProgress.SingleBar(
    {
      format: `${label.padEnd(15)}{bar} {value}/{total}, {failed} failed, {duration_formatted}`,
      barsize: 30,
      noTTYOutput: true,
      notTTYSchedule: LOG_INTERVAL,
      // Otherwise it turns the terminal's wrapping off, and a second interrupt would leave it so.
      linewrap: true,
    },
    cliProgress.Presets.shades_classic,
  );
  bar.start(total, 0, { failed: 0 });
  return { step: (failed) => bar.increment({ failed }), stop: () => bar.stop() };
}

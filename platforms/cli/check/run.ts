import { type ImsError, toImsError } from '../../../src/base/errors.js';
import { refuse } from '../../../src/client/checks.js';
import type { ImsClient, TracedMessage } from '../../../src/index.js';
import { ladderRung } from '../../../src/trace/ladder.js';
import type { CaseName } from '../check.js';
import { unlessInterrupted, withClient } from '../open-client.js';
import { OutputFile } from '../recording/output-file.js';
import type { Recorder } from '../recording/recorder.js';
import { conclude, failure, ok, type Result, showResult, skipped } from '../results.js';
import { pause, throwIfInterrupted } from '../signals.js';
import { call } from './call-case.js';
import {
  type Bench,
  type Case,
  type CheckFlags,
  deregister,
  Inapplicable,
  refresh,
  register,
  resynchronise,
  Unmet,
} from './cases.js';
import { type CaseResult, junitXml } from './junit.js';
import { Replayer } from './replaying-sim.js';
import { sms } from './sms-case.js';

const CASES: Record<CaseName, (bench: Bench) => Case> = {
  register,
  refresh,
  resynchronise,
  sms,
  call,
  deregister,
};
const JUNIT = { flag: '--junit', signature: /^<\?xml[^>]*>\s*<testsuite/ };
/** For a case whose time is up to say how far it got. */
const GRACE = 500;

/** The flag without which a case has nobody to reach. */
function missingFlag(name: CaseName, { smsTo, callTo }: CheckFlags): string | undefined {
  if (name === 'sms' && smsTo === undefined) return '--sms-to';
  return name === 'call' && callTo === undefined ? '--call-to' : undefined;
}

function resultOf(name: string, cause: unknown): Result {
  if (cause instanceof Inapplicable) return skipped(name, cause.message);
  if (cause instanceof Unmet) return { name, status: 'failed', code: 'unmet', detail: cause.message, fix: cause.hint };
  return failure(name, toImsError(cause, 'internal', 'Unexpected failure'));
}

/** Runs a case until it ends, its time is up or the command is interrupted. */
async function within(seconds: number, interrupt: AbortSignal, run: Case): Promise<string> {
  const [limit, ended] = [new AbortController(), new AbortController()];
  const late = new Unmet(`It did not end in ${seconds} s`, 'See where it stopped with --report, or raise --timeout.');
  const overrun = async (): Promise<never> => {
    await pause(seconds * 1000, ended.signal);
    limit.abort();
    await pause(GRACE, ended.signal);
    throw late;
  };
  const outcome = run(limit.signal).catch((error: unknown) => {
    throw limit.signal.aborted && !(error instanceof Unmet) ? late : error;
  });
  return unlessInterrupted(Promise.race([outcome, overrun()]), interrupt).finally(() => ended.abort());
}

class Runner {
  /** Once a registration has failed, more tries could only cost PIN tries or get the subscriber barred. */
  private cannotRegister = false;

  constructor(
    private readonly bench: Bench,
    private readonly signal: AbortSignal,
  ) {}

  async run(name: CaseName, run: Case | undefined): Promise<CaseResult> {
    const { client } = this.bench;
    const start = performance.now();
    const ladder: string[] = [];
    const note = (message: TracedMessage): void => void ladder.push(ladderRung(message, performance.now() - start));
    client.on('sip', note);
    const result = await this.attempt(name, run).catch((error: unknown) =>
      this.signal.aborted ? skipped(name, 'The run was interrupted') : resultOf(name, error),
    );
    client.off('sip', note);
    return { ...result, ladder, seconds: Math.round(performance.now() - start) / 1000 };
  }

  private async attempt(name: CaseName, run: Case | undefined): Promise<Result> {
    const { client, flags } = this.bench;
    if (!run) return skipped(name, `Give ${missingFlag(name, flags)} to run it`);
    if (this.signal.aborted) return skipped(name, 'The run was interrupted');
    if (this.cannotRegister) return skipped(name, 'It needs a registration');
    if (name === 'register' || client.state !== 'registered') {
      this.cannotRegister = true;
      const detail = await within(flags.timeout, this.signal, register(this.bench));
      this.cannotRegister = false;
      if (name === 'register') return ok(name, detail);
    }
    return ok(name, await within(flags.timeout, this.signal, run));
  }
}

export async function runCases(names: readonly CaseName[], flags: CheckFlags & { areNamed: boolean }): Promise<void> {
  for (const name of flags.areNamed ? names : []) {
    const flag = missingFlag(name, flags);
    if (flag) refuse(`The case ${name} needs ${flag}`);
  }
  const file = flags.junit === undefined ? undefined : new OutputFile(flags.junit, JUNIT);
  const started = new Date();
  const results: CaseResult[] = [];
  const replayer = new Replayer();

  const runAll = async (client: ImsClient, signal: AbortSignal, recorder: Recorder): Promise<void> => {
    const bench = { client, replayer, flags };
    const cases = new Map(
      [...new Set(names)].map((name) => [name, missingFlag(name, flags) ? undefined : CASES[name](bench)]),
    );
    const runner = new Runner(bench, signal);
    for (const name of names) {
      if (cases.get(name)) recorder.note(`Case: ${name}`);
      const { ladder, ...result } = await runner.run(name, cases.get(name));
      results.push({ ...result, ladder });
      showResult(flags, result);
    }
    recorder.conclusion = conclude(flags, results);
    throwIfInterrupted(signal);
  };

  let incomplete: ImsError | undefined;
  try {
    await withClient(flags, runAll, { wrapSim: (sim) => replayer.wrap(sim), isQuiet: true });
  } catch (error) {
    // A CI server that reads only the file must not take this for a pass.
    results.push({ ...resultOf('run', error), seconds: 0, ladder: [] });
    throw error;
  } finally {
    file?.write(junitXml(results, started));
    incomplete = file?.close();
  }
  if (incomplete) throw incomplete;
}

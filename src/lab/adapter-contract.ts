import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { systemRandom } from '../base/random.js';
import { systemClock } from '../base/system-clock.js';
import { checkKeys, refuse } from '../client/checks.js';
import { SimLink } from '../registration/sim-link.js';
import type { AkaResult, SimAdapter, SimApplication } from '../sim/adapter.js';
import { checkCredentials, type SimCredentials } from '../sim/credentials.js';
import { identityOf } from '../sim/identity.js';
import { Subscriber, type Vector } from './hss.js';

export interface AdapterUnderTest {
  /** Gives a new adapter to the same SIM each time. */
  open(): SimAdapter | Promise<SimAdapter>;
  /** What the SIM holds, from which the challenges are made. */
  credentials: SimCredentials;
  /** Pulls the SIM or puts it back. Without it, removal is not checked. */
  setPresent?(isPresent: boolean): unknown;
}

export interface ContractCheck {
  name: string;
  /** Rejects with what is wrong. Run one check at a time. */
  run(): Promise<void>;
}

const REPORT_DEADLINE = 15_000;

/** One adapter, and a network to challenge it. No message shows a key, since the SIM may be a real one. */
class Bench {
  readonly network: Subscriber;
  readonly link: SimLink;
  private application: SimApplication = 'usim';

  constructor(
    readonly adapter: SimAdapter,
    private readonly credentials: SimCredentials,
  ) {
    this.network = new Subscriber(credentials, 'credentials', systemRandom);
    this.link = new SimLink(adapter, systemClock);
  }

  /** Learns the SIM's sequence number as a network does, so that the next challenges are fresh. */
  async synchronise(): Promise<void> {
    this.application = identityOf(await this.link.readProfile()).application;
    await this.expectStale(this.network.nextVector('old-sqn'));
  }

  put({ rand, autn }: Vector): Promise<AkaResult> {
    return this.link.authenticate({ rand, autn, application: this.application });
  }

  async expectAccepted(vector: Vector): Promise<void> {
    const result = await this.put(vector);
    assert(result.outcome === 'success', `A fresh challenge gave ${result.outcome}`);
    assert(vector.xres.equals(result.res), 'RES is wrong');
    assert(vector.ck.equals(result.ck), 'CK is wrong');
    assert(vector.ik.equals(result.ik), 'IK is wrong');
  }

  async expectStale(vector: Vector): Promise<void> {
    const result = await this.put(vector);
    assert(result.outcome === 'sync-failure', `A stale challenge gave ${result.outcome}`);
    assert(this.network.resynchronise(vector.rand, Buffer.from(result.auts)), 'AUTS is not authentic');
  }

  expectNoKeyIn(value: unknown, what: string): void {
    const checked = checkCredentials(this.credentials, 'credentials');
    const keys = [checked.k, ...('operatorKey' in checked ? [checked.operatorKey.value] : [])];
    const text = inspect(value, { depth: null }).replace(/\s/g, '').toLowerCase();
    assert(!keys.some((key) => text.includes(key.toString('hex'))), `${what} holds a key`);
  }
}

async function checkProfile(bench: Bench): Promise<void> {
  const profile = await bench.link.readProfile();
  const { impi, domain } = bench.network;
  const found = identityOf(profile);
  assert.deepEqual({ impi: found.impi, domain: found.domain }, { impi, domain });
  bench.expectNoKeyIn(profile, 'The profile');
}

async function checkOverlap(bench: Bench): Promise<void> {
  const [first, second] = [bench.network.nextVector(), bench.network.nextVector()];
  const results = await Promise.all([bench.put(first), bench.link.readProfile(), bench.put(first), bench.put(second)]);
  const outcomes = results.flatMap((result) => ('outcome' in result ? result.outcome : []));
  assert.deepEqual(outcomes, ['success', 'sync-failure', 'success']);
}

async function checkRemoval(bench: Bench, setPresent: (isPresent: boolean) => unknown): Promise<void> {
  const { adapter, link, network } = bench;
  let lastReport: boolean | undefined;
  const stop = adapter.watch?.((isPresent) => {
    lastReport = isPresent;
  });
  const change = async (isPresent: boolean): Promise<void> => {
    await setPresent(isPresent);
    for (const end = systemClock.now() + REPORT_DEADLINE; stop && lastReport !== isPresent; await sleep(20)) {
      assert(systemClock.now() < end, `watch() did not report the ${isPresent ? 'insertion' : 'removal'}`);
    }
  };
  try {
    await link.readProfile();
    try {
      await change(false);
      for (const call of [() => link.readProfile(), () => bench.put(network.nextVector())]) {
        const failure: { code?: string } = await call().then(
          () => ({}),
          (error) => error,
        );
        bench.expectNoKeyIn(failure, 'An error');
        assert(
          failure.code === 'sim-absent',
          `A call without the SIM gave ${failure.code ?? 'a result'}, not sim-absent`,
        );
      }
    } finally {
      await change(true);
    }
    await bench.expectAccepted(network.nextVector());
  } finally {
    stop?.();
  }
}

/** What ims-ue relies on in a SimAdapter, as checks for any test runner. They use up some sequence numbers. */
export function simAdapterContract(subject: AdapterUnderTest): ContractCheck[] {
  checkKeys('simAdapterContract()', subject, ['open', 'credentials', 'setPresent']);
  const { open, credentials, setPresent } = subject;
  if (typeof open !== 'function') refuse('open must be a function that gives the adapter');
  checkCredentials(credentials, 'credentials');

  const onBench = async <T>(work: (bench: Bench) => Promise<T>): Promise<T> => {
    const adapter = await open();
    try {
      return await work(new Bench(adapter, credentials));
    } finally {
      await adapter.close?.();
    }
  };
  const inStep = <T>(work: (bench: Bench) => Promise<T>): Promise<T> =>
    onBench((bench) => bench.synchronise().then(() => work(bench)));
  const useOne = async (bench: Bench): Promise<Vector> => {
    const vector = bench.network.nextVector();
    await bench.expectAccepted(vector);
    return vector;
  };

  const checks: Record<string, () => Promise<unknown>> = {
    "the profile gives the subscriber's identities and no key": () => onBench(checkProfile),
    'a fresh challenge gives RES, CK and IK': () => inStep(useOne),
    'a wrong MAC is a result, not a rejection': () =>
      inStep(async (bench) => {
        assert.equal((await bench.put(bench.network.nextVector('bad-mac'))).outcome, 'mac-failure');
        await useOne(bench);
      }),
    'a replay gives an authentic AUTS': () => inStep(async (bench) => bench.expectStale(await useOne(bench))),
    'the sequence number outlives the adapter': async () => {
      const used = await inStep(useOne);
      await inStep((bench) => bench.expectStale(used));
    },
    'calls that overlap run in order': () => inStep(checkOverlap),
    ...(setPresent && {
      'a SIM that is pulled is absent, and works when put back': () =>
        inStep((bench) => checkRemoval(bench, setPresent)),
    }),
  };
  return Object.entries(checks).map(([name, check]) => ({ name, run: async () => void (await check()) }));
}

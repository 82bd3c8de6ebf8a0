import type { Clock, Timer } from '../base/clock.js';
import { ImsError, toImsError } from '../base/errors.js';
import type { AkaChallenge, AkaResult, SimAdapter, SimProfile } from '../sim/adapter.js';

/** Long enough for a person to type a PIN. */
const PROFILE_DEADLINE = 120_000;
const AUTHENTICATE_DEADLINE = 30_000;

function isWellFormed(result: AkaResult | undefined): boolean {
  const hasBytes = (value: unknown, least: number, most = least): boolean =>
    value instanceof Uint8Array && value.length >= least && value.length <= most;
  if (result?.outcome === 'success')
    return hasBytes(result.res, 4, 16) && hasBytes(result.ck, 16) && hasBytes(result.ik, 16);
  return result?.outcome === 'sync-failure' ? hasBytes(result.auts, 14) : result?.outcome === 'mac-failure';
}

/** Stands between the client and an adapter that anyone may have written: it may hang, throw or answer nonsense. */
export class SimLink {
  private readonly deadlines = new Set<Timer>();

  constructor(
    private readonly sim: SimAdapter,
    private readonly clock: Clock,
  ) {}

  async readProfile(): Promise<SimProfile> {
    const profile = await this.call('Reading the SIM', PROFILE_DEADLINE, () => this.sim.readProfile());
    if (typeof profile === 'object' && profile !== null) return profile;
    throw new ImsError('sim-failure', "The SIM adapter's readProfile() gave no profile");
  }

  async authenticate(challenge: AkaChallenge): Promise<AkaResult> {
    const result = await this.call('Running AKA on the SIM', AUTHENTICATE_DEADLINE, () =>
      this.sim.authenticate(challenge),
    );
    if (isWellFormed(result)) return result;
    throw new ImsError(
      'sim-failure',
      "The SIM adapter's authenticate() gave an unknown outcome or bytes of a wrong length",
    );
  }

  close(): void {
    for (const deadline of this.deadlines) deadline.cancel();
  }

  private call<T>(doing: string, limit: number, start: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const late = (): void => reject(new ImsError('sim-failure', `${doing}: no answer in ${limit / 1000} s`));
      const deadline = this.clock.after(limit, late);
      this.deadlines.add(deadline);
      const ask = async (): Promise<void> => {
        try {
          resolve(await start());
        } catch (error) {
          reject(toImsError(error, 'sim-failure', doing));
        }
        deadline.cancel();
        this.deadlines.delete(deadline);
      };
      void ask();
    });
  }
}

/** An adapter that cannot watch costs only promptness: a missing SIM still shows at its next use. */
export function watchSim(sim: SimAdapter, onChange: (present: boolean) => void): () => void {
  const quietly = <T>(action: () => T): T | undefined => {
    try {
      return action();
    } catch {
      return undefined;
    }
  };
  const stop = quietly(() => sim.watch?.(onChange));
  return () => quietly(() => stop?.());
}

import type { AkaChallenge, AkaResult, SimAdapter } from '../../../src/index.js';

/**
 * Brings about a resynchronisation with any card and no access to the HSS. A card that is given one challenge twice
 * takes the second for a replay, and answers with a true AUTS (TS 33.102 6.3.3). Its own state is left in order.
 */
export class Replayer {
  /** What the SIM answered to each challenge since `arm()`, as the network was told. */
  outcomes: AkaResult['outcome'][] = [];
  private isArmed = false;

  /** The next challenge that the SIM accepts is put to it again. */
  arm(): void {
    this.isArmed = true;
    this.outcomes = [];
  }

  disarm(): void {
    this.isArmed = false;
  }

  wrap(sim: SimAdapter): SimAdapter {
    return {
      readProfile: () => sim.readProfile(),
      authenticate: (challenge) => this.authenticate(sim, challenge),
      watch: sim.watch?.bind(sim),
      close: sim.close?.bind(sim),
    };
  }

  private async authenticate(sim: SimAdapter, challenge: AkaChallenge): Promise<AkaResult> {
    let result = await sim.authenticate(challenge);
    if (this.isArmed && result.outcome === 'success') result = await sim.authenticate(challenge);
    this.disarm();
    this.outcomes.push(result.outcome);
    return result;
  }
}

import type { AkaChallenge, AkaResult, SimAdapter, SimProfile } from './adapter.js';
import { type AkaFunctions, createAuts, openAutn } from './aka.js';
import type { Credentials } from './credentials.js';
import { deriveOpc, milenage } from './milenage.js';
import { acceptSqn, highestSqn, initialSqnArray, type SqnStore } from './sqn.js';
import { deriveTopc, tuak } from './tuak.js';
import { xorTestAlgorithm } from './xor-algorithm.js';

export function akaFunctionsOf(credentials: Credentials): AkaFunctions {
  if (credentials.algorithm === 'xor') return xorTestAlgorithm(credentials.k, credentials.resLength);
  const { k, algorithm, resLength, keccakIterations: iterations } = credentials;
  const { kind, value } = credentials.operatorKey;
  if (algorithm === 'milenage') return milenage(k, kind === 'opc' ? value : deriveOpc(k, value));
  return tuak(k, kind === 'opc' ? value : deriveTopc(k, value, iterations), { resLength, iterations });
}

/** A USIM or ISIM in software (TS 31.102 7.1.1.1). */
export class SoftwareSim implements SimAdapter {
  // Private to the runtime, so that logging the object shows no key.
  readonly #credentials: Credentials;
  readonly #functions: AkaFunctions;

  constructor(
    credentials: Credentials,
    private readonly store: SqnStore,
  ) {
    this.#credentials = credentials;
    this.#functions = akaFunctionsOf(credentials);
  }

  async readProfile(): Promise<SimProfile> {
    return structuredClone(this.#credentials.profile);
  }

  async authenticate({ rand, autn }: AkaChallenge): Promise<AkaResult> {
    const { res, ck, ik, ak } = this.#functions.f2345(rand);
    const sqn = openAutn(this.#functions, rand, autn, ak);
    if (sqn === undefined) return { outcome: 'mac-failure', diagnosis: this.diagnose(rand, autn) };

    let auts: Buffer | undefined;
    await this.store.update((stored = initialSqnArray(this.#credentials.sqn)) => {
      const accepted = acceptSqn(stored, sqn);
      if (!accepted) auts = createAuts(this.#functions, rand, highestSqn(stored));
      return accepted;
    });
    return auts ? { outcome: 'sync-failure', auts } : { outcome: 'success', res, ck, ik };
  }

  /** OP and OPc are often mixed up. That is reported and never corrected, since the file is wrong. */
  private diagnose(rand: Uint8Array, autn: Uint8Array): string | undefined {
    if (this.#credentials.algorithm === 'xor') return undefined;
    const { kind, value } = this.#credentials.operatorKey;
    const other = kind === 'op' ? 'opc' : 'op';
    const swapped = akaFunctionsOf({ ...this.#credentials, operatorKey: { kind: other, value } });
    if (openAutn(swapped, rand, autn) === undefined) return undefined;
    const [op, opc] = this.#credentials.algorithm === 'tuak' ? ['TOP', 'TOPc'] : ['OP', 'OPc'];
    const [given, meant] = kind === 'op' ? [op, opc] : [opc, op];
    const advice = `give it as "${meant.toLowerCase()}" instead of "${given.toLowerCase()}"`;
    return `The value configured as ${given} is the network's ${meant}: ${advice}.`;
  }
}

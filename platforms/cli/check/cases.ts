// Each case resolves with what it saw, and rejects if the network or the SIM fell short.
import type { ImsClient, Registration } from '../../../src/index.js';
import type { CommonFlags } from '../open-client.js';
import type { Replayer } from './replaying-sim.js';

export interface CheckFlags extends CommonFlags {
  junit?: string;
  smsTo?: string;
  smsc?: string;
  smscUri?: string;
  callTo?: string;
  timeout: number;
}

export interface Bench {
  client: ImsClient;
  replayer: Replayer;
  flags: CheckFlags;
}

/** Run while registered, but for `register`. `signal` aborts when its time is up, or it is no longer awaited. */
export type Case = (signal: AbortSignal) => Promise<string>;

/** The case does not apply, which is no failure. */
export class Inapplicable extends Error {}

/** No call failed, but the outcome is not the one that the case asks for. */
export class Unmet extends Error {
  constructor(
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

function describe({ identities, expires, pcscf, mechanism }: Registration): string {
  return `As ${identities[0]} for ${expires} s, through ${pcscf} by ${mechanism}`;
}

export function register({ client }: Bench): Case {
  return async (signal) => {
    await client.deregister();
    return describe(await client.register({ signal }));
  };
}

export function refresh({ client }: Bench): Case {
  return async () => {
    let isChallenged = false;
    const note = ({ summary }: { summary: string }): void => {
      isChallenged ||= summary.startsWith('401');
    };
    client.on('sip', note);
    await client.refresh().finally(() => client.off('sip', note));
    return `For ${client.registration?.expires} s, ${isChallenged ? 'with' : 'without'} a new challenge`;
  };
}

export function resynchronise({ client, replayer }: Bench): Case {
  return async (signal) => {
    const mechanism = client.registration?.mechanism;
    if (!mechanism?.startsWith('aka-')) throw new Inapplicable(`${mechanism} has no sequence numbers`);
    // Only an initial registration is sure to be challenged.
    await client.deregister();
    replayer.arm();
    await client.register({ signal }).finally(() => replayer.disarm());
    if (!replayer.outcomes.includes('sync-failure')) {
      throw new Inapplicable('The SIM accepts a challenge twice, so it does not check sequence numbers');
    }
    return 'The network took the AUTS, and the SIM accepted its next challenge';
  };
}

export function deregister({ client }: Bench): Case {
  return async () => {
    let isConfirmed = false;
    client.once('deregistered', ({ confirmed }) => {
      isConfirmed = confirmed;
    });
    await client.deregister();
    if (isConfirmed) return 'The network confirmed it';
    throw new Unmet('The network did not confirm it', 'See its answer, if there was one, with --trace or --report.');
  };
}

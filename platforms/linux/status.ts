// What `status` answers, and the same in words.
import type { ClientState, ImsClient, ImsError, Registration, SecurityChange } from '../../src/index.js';
import type { Call } from '../../src/services/call/index.js';

export type CallStatus = Pick<
  Call,
  'id' | 'direction' | 'remote' | 'state' | 'isHeld' | 'isHeldByRemote' | 'codec' | 'statistics'
>;

export interface ClientStatus {
  state: ClientState;
  /** When that state began. Times are in ISO 8601. */
  since: string;
  /** Why it is not registered. */
  error?: Pick<ImsError, 'code' | 'message' | 'hint'>;
  retryAt?: string;
  registration?: Registration;
  ipsec?: Pick<SecurityChange, 'backend' | 'alg' | 'ealg'>;
}

export interface Status extends ClientStatus {
  version: string;
  calls: CallStatus[];
}

export function callStatus(call: Call): CallStatus {
  const { id, direction, remote, state, isHeld, isHeldByRemote, codec, statistics } = call;
  return { id, direction, remote, state, isHeld, isHeldByRemote, codec, statistics };
}

/** Keeps what the client tells only in events. Returns how to read it. */
export function followStatus(client: ImsClient): () => ClientStatus {
  let since = new Date().toISOString();
  let error: ImsError | undefined;
  let retryAt: string | undefined;
  let ipsec: ClientStatus['ipsec'];
  client.on('state', (change) => {
    since = new Date().toISOString();
    // It stands while the next attempt is under way.
    error = change.state === 'registered' || change.reason === 'requested' ? change.error : (change.error ?? error);
  });
  client.on('retrying', ({ delay }) => {
    retryAt = new Date(Date.now() + delay * 1000).toISOString();
  });
  client.on('security', ({ state, backend, alg, ealg }) => {
    if (state === 'established') ipsec = { backend, alg, ealg };
  });
  return () => {
    const { state, registration } = client;
    return {
      ...{ state, since, error, registration },
      retryAt: state === 'waiting' ? retryAt : undefined,
      ipsec: registration?.mechanism === 'aka-ipsec' ? ipsec : undefined,
    };
  };
}

export function summarise({ state, registration, error }: ClientStatus): string {
  if (registration) return `registered as ${registration.identities[0]} from ${registration.localAddress}`;
  return error ? `${state}: ${error.message} [${error.code}]` : state;
}

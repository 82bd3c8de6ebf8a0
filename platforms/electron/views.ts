// What a page may know. Each field is named, so that nothing added to the SDK later crosses unnoticed.
import { type ErrorCode, ImsError, toImsError } from '../../src/base/errors.js';
import type { ImsClient } from '../../src/client/client.js';
import type { Call } from '../../src/services/call/index.js';
import type { ReceivedSms } from '../../src/services/sms/index.js';
import type { CallInfo, Failure, RegistrationStatus } from './bridge.js';

function pick<T, Key extends keyof T>(source: T, ...keys: Key[]): Pick<T, Key> {
  const present = keys.filter((key) => source[key] !== undefined);
  return Object.fromEntries(present.map((key) => [key, source[key]])) as Pick<T, Key>;
}

/** These quote the application's own code, such as a SIM adapter or a PIN prompt, whose words may hold a secret. */
const STAND_INS: Partial<Record<ErrorCode, string>> = {
  'sim-failure': 'The SIM or its adapter failed',
  internal: 'The main process failed',
};

export function failureOf(cause: unknown): Failure {
  const error = toImsError(cause, 'internal', 'Serving a window');
  const failure: Failure = pick(
    error,
    'code',
    'message',
    'hint',
    'retryable',
    'status',
    'networkText',
    'triesLeft',
    'smsCause',
  );
  // An error may quote the one that caused it.
  for (let link: unknown = error; link instanceof ImsError; link = link.cause) {
    const standIn = STAND_INS[link.code];
    if (standIn && 'cause' in link) failure.message = failure.message.replaceAll(link.message, standIn);
  }
  return failure;
}

export function statusOf({ state, registration }: ImsClient, error?: ImsError): RegistrationStatus {
  if (!registration) return { state, ...(error && { error: failureOf(error) }) };
  return { state, registration: pick(registration, 'identities', 'expires', 'mechanism', 'transport', 'pcscf') };
}

export function smsOf(sms: ReceivedSms): ReceivedSms {
  const fields = pick(sms, 'id', 'from', 'text', 'sentAt', 'receivedAt', 'class', 'ports', 'missingParts');
  // A small Buffer is a view of Node's shared pool, which may hold keys, and a structured clone copies the whole pool.
  return { ...fields, ...(sms.data && { data: Uint8Array.from(sms.data) }) };
}

export function callOf(call: Call, hasEarlyMedia: boolean, end?: Awaited<Call['ended']>): CallInfo {
  return {
    ...pick(call, 'id', 'direction', 'state', 'isHeld', 'isHeldByRemote', 'codec'),
    remote: pick(call.remote, 'uri', 'number', 'displayName', 'isAsserted'),
    hasEarlyMedia,
    ...(end && { end: { reason: end.reason, ...(end.error && { error: failureOf(end.error) }) } }),
  };
}

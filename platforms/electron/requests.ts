// The gate for a page's requests. A page may be running someone else's script, so nothing about them is assumed.
import { ImsError } from '../../src/base/errors.js';
import { checkKeys, refuse } from '../../src/client/checks.js';
import { hasControlCharacter } from '../../src/sip/syntax.js';
import type { Requests } from './protocol.js';

type Check = (value: unknown) => void;

/** Of each kind, so that a flood of one leaves room to hang up. */
const MOST_PENDING = 64;
/** 255 parts of 153 characters. */
const LONGEST_SMS = 39_015;

function line(name: string, most: number): Check {
  return (value) => {
    if (typeof value === 'string' && value && value.length <= most && !hasControlCharacter(value)) return;
    refuse(`${name} must be text of 1 to ${most} characters, without control characters`);
  };
}

const id = line('The id', 256);
const address = line('The address', 256);

function smsText(value: unknown): void {
  if (typeof value !== 'string' || value.length > LONGEST_SMS) {
    refuse(`An SMS must be text of up to ${LONGEST_SMS} characters`);
  }
}

/** Application ports are left out: they reach the other device's system, not its user. */
function smsOptions(value: unknown = {}): void {
  checkKeys('sendSms()', value, ['statusReport']);
  const { statusReport = false } = value as { statusReport?: unknown };
  if (typeof statusReport !== 'boolean') refuse('statusReport must be true or false');
}

const PARAMETERS: Record<keyof Requests, readonly Check[]> = {
  status: [],
  register: [],
  deregister: [],
  sendSms: [address, smsText, smsOptions],
  inbox: [],
  removeSms: [id],
  calls: [],
  dial: [address],
  answer: [id],
  hangUp: [id],
  hold: [id],
  resume: [id],
  sendDtmf: [id, line('The digits', 64)],
  transfer: [id, address],
  statistics: [id],
  openAudio: [id],
  closeAudio: [id],
};

function isRequest(name: unknown): name is keyof Requests {
  return typeof name === 'string' && Object.hasOwn(PARAMETERS, name);
}

export function guarded(handlers: Requests): (name: unknown, args: unknown[]) => Promise<unknown> {
  const pending = new Map<string, number>();
  const count = (name: string, change: number): void => void pending.set(name, (pending.get(name) ?? 0) + change);
  return async (name, args) => {
    if (!isRequest(name)) refuse(`There is no such request. There are ${Object.keys(PARAMETERS).join(', ')}`);
    const checks = PARAMETERS[name];
    if (args.length > checks.length) refuse(`${name}() was given ${args.length} arguments, and takes ${checks.length}`);
    for (const [index, check] of checks.entries()) check(args[index]);
    if (pending.get(name) === MOST_PENDING) {
      throw new ImsError('invalid-state', `${MOST_PENDING} calls of ${name}() are under way`, {
        hint: 'Wait for some of them to finish.',
      });
    }
    count(name, 1);
    try {
      return await (handlers[name] as (...checked: unknown[]) => Promise<unknown>)(...args);
    } finally {
      count(name, -1);
    }
  };
}

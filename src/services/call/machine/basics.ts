// What every part of the machine says and sends.
import type { Dialog } from '../../../sip/dialog.js';
import type { Header } from '../../../sip/headers.js';
import type { ResponseDraft, SipMessage } from '../../../sip/message.js';
import { bodyOfType } from '../../../sip/multipart.js';
import { SDP_TYPE } from '../../media-types.js';
import type { Effect, Incoming, Leg, Machine, Purpose, Report, TimerName } from './types.js';

export const METHODS = ['INVITE', 'ACK', 'CANCEL', 'BYE', 'PRACK', 'UPDATE', 'REFER', 'NOTIFY', 'OPTIONS'];
export const ALLOW: Header = ['Allow', METHODS.join(', ')];
export const SDP: Header = ['Content-Type', SDP_TYPE];
export const SECOND = 1000;

export function extensions(withPreconditions: boolean): string[] {
  return ['100rel', 'timer', 'replaces', '199', ...(withPreconditions ? ['precondition'] : [])];
}

export function ownHeaders({ config }: Machine, withPreconditions: boolean): Header[] {
  return [config.contact, ALLOW, ['Supported', extensions(withPreconditions).join(', ')]];
}

export function lists({ headers }: SipMessage, token: string, ...names: string[]): boolean {
  return names.some((name) => headers.list(name).some((item) => item.toLowerCase() === token.toLowerCase()));
}

export function supports(message: SipMessage, tag: string): boolean {
  return lists(message, tag, 'Supported', 'Require');
}

export function sdpOf(message: SipMessage): string | undefined {
  return bodyOfType(message, SDP_TYPE)?.toString() || undefined;
}

export function addLeg(call: Machine, dialog: Dialog): Leg {
  const leg: Leg = {
    ...{ dialog, answers: new Set(), unansweredPracks: 0, refusedChanges: 0 },
    ...{ allowsUpdate: false, isAgreed: false, isConfirmed: false, hasSeveralCodecs: false },
    ...{ namesQos: false, hasToldReserved: false, isBackingOff: false, awaitsAnswer: false },
  };
  call.legs.set(dialog.remoteTag ?? '', leg);
  return leg;
}

export function send(purpose: Purpose, { dialog }: Leg, method: string, headers: Header[], body?: string): Effect {
  return { type: 'send', purpose, dialog, method, headers, body: body === undefined ? undefined : Buffer.from(body) };
}

export function withSdp(status: number, headers: Header[], sdp: string | undefined): ResponseDraft {
  return sdp === undefined ? { status, headers } : { status, headers: [...headers, SDP], body: Buffer.from(sdp) };
}

export function respond(to: Incoming, status: number, ...headers: Header[]): Effect {
  return { type: 'respond', to, response: { status, headers } };
}

export function timer(name: TimerName, delay?: number): Effect {
  return { type: 'timer', name, delay };
}

export function report(what: Report): Effect {
  return { type: 'report', report: what };
}

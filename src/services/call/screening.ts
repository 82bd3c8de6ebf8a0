// Whether a first INVITE becomes a call.
import { tagOf } from '../../sip/fields.js';
import type { ResponseDraft, SipRequest } from '../../sip/message.js';
import { splitParameters } from '../../sip/parameters.js';
import { SDP_TYPE } from '../media-types.js';
import { sdpOf } from './machine/basics.js';
import { isTooShort, MIN_SE } from './machine/session-timer.js';

/** The same for copies of one INVITE that came by two paths (RFC 3261 8.2.2.2). */
export function mergeKey({ callId, headers, cseq }: SipRequest): string {
  return `${callId} ${tagOf(headers, 'From')} ${cseq.sequence}`;
}

export function inviteRefusal(request: SipRequest): ResponseDraft | undefined {
  if (request.body.length > 0 && !sdpOf(request)) return { status: 415, headers: [['Accept', SDP_TYPE]] };
  if (isTooShort(request)) return { status: 422, headers: [MIN_SE] };
  return request.headers.all('Replaces').length > 1 ? { status: 400 } : undefined;
}

/** RFC 3891 6.1. The tags are named as we see them. */
export function replacedDialog({
  headers,
}: SipRequest): { callId: string; localTag?: string; remoteTag?: string; isEarlyOnly: boolean } | undefined {
  const { value: callId, parameters } = splitParameters(headers.get('Replaces') ?? '');
  const tags = { localTag: parameters.get('to-tag'), remoteTag: parameters.get('from-tag') };
  return callId === '' ? undefined : { callId, ...tags, isEarlyOnly: parameters.has('early-only') };
}

import { tagOf } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { parseParameterized } from '../sip/parameters.js';

/** What the device can be asked, all services together. */
export interface Capabilities {
  methods: readonly string[];
  /** Media types. */
  accept: readonly string[];
  /** Option tags. */
  extensions: readonly string[];
  /** For Security-Client, such as `sdes-srtp` (TS 24.229 7.2A.7). */
  mediaSecurity: readonly string[];
}

export const OWN_CAPABILITIES: Capabilities = {
  methods: ['OPTIONS', 'NOTIFY', 'ACK', 'CANCEL'],
  accept: ['application/reginfo+xml'],
  extensions: ['path', 'gruu', 'outbound', 'sec-agree'],
  mediaSecurity: [],
};

const KNOWN = ['INVITE', 'BYE', 'PRACK', 'UPDATE', 'INFO', 'MESSAGE', 'SUBSCRIBE', 'PUBLISH', 'REFER', 'REGISTER'];
const ONLY_IN_DIALOGS = ['BYE', 'PRACK', 'UPDATE', 'INFO'];

/** RFC 3261 8.2.2.3 */
export function extensionRefusal(
  { method, headers }: SipRequest,
  { methods, extensions }: Capabilities,
): ResponseDraft | undefined {
  const unsupported = headers.list('Require').filter((tag) => !extensions.includes(tag.toLowerCase()));
  if (unsupported.length === 0 || !methods.includes(method)) return undefined;
  return { status: 420, headers: [['Unsupported', unsupported.join(', ')]] };
}

/** The answer to a request that no dialog or service has claimed (RFC 3261 8.2, 11.2, 12.2.2; RFC 6665 4.1.3). */
export function answerUnserved(request: SipRequest, { methods, accept, extensions }: Capabilities): ResponseDraft {
  const { method, headers } = request;
  const allow: Header = ['Allow', methods.join(', ')];
  const types: Header = ['Accept', accept.join(', ')];
  if (!methods.includes(method) && !KNOWN.includes(method)) return { status: 501, headers: [allow] };
  const event = parseParameterized(headers.get('Event') ?? '').value;
  const isInDialog = tagOf(headers, 'To') !== undefined;
  // In a dialog that has ended, it may well be of a package that a service supports.
  if (method === 'NOTIFY' && event !== 'reg' && !isInDialog) return { status: 489 };
  if (method === 'NOTIFY' || ONLY_IN_DIALOGS.includes(method) || isInDialog) return { status: 481 };
  // We are the notifier of no package.
  if (method === 'SUBSCRIBE') return { status: 489 };
  if (!methods.includes(method)) return { status: 405, headers: [allow] };
  if (method !== 'OPTIONS') return { status: 415, headers: [types] };
  if (!/^(sips?|tel):/i.test(request.uri)) return { status: 416 };
  return { status: 200, headers: [allow, types, ['Supported', extensions.join(', ')]] };
}

import { tagOf } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import type { ResponseDraft, SipRequest } from '../sip/message.js';
import { parseParameterized } from '../sip/syntax.js';

const SERVED = ['OPTIONS', 'NOTIFY', 'ACK', 'CANCEL'];
const KNOWN = ['INVITE', 'BYE', 'PRACK', 'UPDATE', 'INFO', 'MESSAGE', 'SUBSCRIBE', 'PUBLISH', 'REFER', 'REGISTER'];
const ONLY_IN_DIALOGS = ['BYE', 'PRACK', 'UPDATE', 'INFO'];
const EXTENSIONS = ['path', 'gruu', 'outbound', 'sec-agree'];
const ALLOW: Header = ['Allow', SERVED.join(', ')];

/** RFC 3261 8.2.2.3 */
export function extensionRefusal({ headers }: SipRequest): ResponseDraft | undefined {
  const unsupported = headers.list('Require').filter((tag) => !EXTENSIONS.includes(tag.toLowerCase()));
  return unsupported.length > 0 ? { status: 420, headers: [['Unsupported', unsupported.join(', ')]] } : undefined;
}

/** The answer to a request that no dialog or service has claimed (RFC 3261 8.2, 11.2, 12.2.2; RFC 6665 4.1.3). */
export function answerUnserved(request: SipRequest): ResponseDraft {
  const { method, headers } = request;
  if (!SERVED.includes(method) && !KNOWN.includes(method)) return { status: 501, headers: [ALLOW] };
  const event = parseParameterized(headers.get('Event') ?? '').value;
  if (method === 'NOTIFY' && event !== 'reg') return { status: 489, headers: [['Allow-Events', 'reg']] };
  if (method === 'NOTIFY' || ONLY_IN_DIALOGS.includes(method) || tagOf(headers, 'To') !== undefined)
    return { status: 481 };
  // We are the notifier of no package.
  if (method === 'SUBSCRIBE') return { status: 489 };
  if (method !== 'OPTIONS') return { status: 405, headers: [ALLOW] };
  if (!/^(sips?|tel):/i.test(request.uri)) return { status: 416 };
  const capabilities: Header[] = [ALLOW, ['Accept', 'application/reginfo+xml'], ['Supported', EXTENSIONS.join(', ')]];
  return extensionRefusal(request) ?? { status: 200, headers: capabilities };
}

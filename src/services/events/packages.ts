// The bodies of message waiting (RFC 3842) and presence (RFC 3863).
import { checkKeys, plainText, refuse } from '../../client/checks.js';
import { childrenNamed, escapeXml, parseXmlBody, textsNamed } from '../../sip/xml.js';

export interface MessageCounts {
  new: number;
  old: number;
  newUrgent: number;
  oldUrgent: number;
}

export interface MessageSummary {
  isWaiting: boolean;
  account?: string;
  /** By kind, such as `voice` or `fax`. */
  counts: Record<string, MessageCounts>;
}

export interface Presence {
  isOpen: boolean;
  note?: string;
}

export const SUMMARY_TYPE = 'application/simple-message-summary';

export function readSummary(body: Buffer): MessageSummary {
  // Headers of single messages may follow an empty line.
  const [text = ''] = body
    .toString()
    .trim()
    .split(/\r?\n\r?\n/);
  const lines = text.matchAll(/^(\w+)-message *: *(\d+) *\/ *(\d+)(?: *\( *(\d+) *\/ *(\d+) *\))?/gim);
  const counts = [...lines].map(([, kind = '', ...numbers]) => {
    const [fresh = 0, old = 0, newUrgent = 0, oldUrgent = 0] = numbers.map((number) => Number(number ?? 0));
    return [kind.toLowerCase(), { new: fresh, old, newUrgent, oldUrgent }];
  });
  return {
    isWaiting: /^messages-waiting *: *yes/im.test(text),
    account: /^message-account *: *(\S+)/im.exec(text)?.[1],
    counts: Object.fromEntries(counts),
  };
}

/** Open if any of its devices is. */
export function readPresence(body: Buffer): Presence {
  if (body.length === 0) return { isOpen: false };
  const root = parseXmlBody(body, 'presence');
  const tuples = childrenNamed(root, 'tuple');
  const basics = tuples
    .flatMap((tuple) => childrenNamed(tuple, 'status'))
    .flatMap((status) => textsNamed(status, 'basic'));
  const note = [...tuples, ...childrenNamed(root, 'person'), root]
    .flatMap((holder) => textsNamed(holder, 'note'))
    .find(Boolean);
  return { isOpen: basics.includes('open'), ...(note && { note }) };
}

export function writePresence(presence: Presence, entity: string, tupleId: string): string {
  checkKeys('Presence', presence, ['isOpen', 'note']);
  const { isOpen, note } = presence;
  if (typeof isOpen !== 'boolean') refuse('isOpen must be true or false');
  const noted = plainText('note', note) ? `<note>${escapeXml(note ?? '')}</note>` : '';
  const tuple = `<tuple id="${tupleId}"><status><basic>${isOpen ? 'open' : 'closed'}</basic></status>${noted}</tuple>`;
  return `<?xml version="1.0" encoding="UTF-8"?><presence xmlns="urn:ietf:params:xml:ns:pidf" entity="${escapeXml(entity)}">${tuple}</presence>`;
}

import { detachText } from '../base/detach.js';
import { parseAddress } from '../sip/fields.js';
import { parseSeconds } from '../sip/syntax.js';
import { sameUri } from '../sip/uri.js';
import { childrenNamed, parseXmlBody, textsNamed, type XmlElement } from '../sip/xml.js';

const ENDINGS = ['deactivated', 'rejected', 'probation', 'unregistered', 'expired'] as const;

/** Of one registration. Those that the network names later are not taken on. */
export const MOST_IDENTITIES = 4096;

export interface ContactEnd {
  aor: string;
  event: (typeof ENDINGS)[number];
  retryAfter?: number;
}

interface ActiveContact {
  aor: string;
  publicGruu?: string;
  temporaryGruu?: string;
}

/** What one NOTIFY means for our own contact. */
export interface RegInfoUpdate {
  /** Every identity at which it is known to be registered, from this NOTIFY or earlier ones. */
  active: readonly ActiveContact[];
  ended: readonly ContactEnd[];
  shortened: readonly { aor: string; expires: number }[];
  /** A full document has left out a contact of ours without saying that it ended. */
  hasOmission: boolean;
  /** A partial document was missed, so the full state should be fetched. */
  hasGap: boolean;
}

/** Merges the full and partial documents of one subscription (RFC 3680 5.2, RFC 5628). */
export class RegInfoTracker {
  private readonly active = new Map<string, ActiveContact>();
  private version?: number;

  constructor(private readonly ownContact: string) {}

  /** Undefined for a document older than one already seen. */
  apply(body: Buffer): RegInfoUpdate | undefined {
    const root = parseXmlBody(body, 'reginfo');
    const version = parseSeconds(root.attributes.version) ?? 0;
    const isFull = root.attributes.state !== 'partial';
    // An equal version counts, and 0 always does, because some registrars never raise it.
    if (version > 0 && version < (this.version ?? 0)) return undefined;
    const hasGap = !isFull && (this.version === undefined || version > this.version + 1);
    this.version = version;
    const before = [...this.active.keys()];
    if (isFull) this.active.clear();

    const ended: ContactEnd[] = [];
    const shortened: { aor: string; expires: number }[] = [];
    for (const registration of childrenNamed(root, 'registration')) {
      const { state } = registration.attributes;
      const aor = detachText(registration.attributes.aor ?? '');
      const contacts = childrenNamed(registration, 'contact');
      const own = contacts.filter((contact) => this.isOwn(contact));
      const live = state === 'terminated' ? undefined : own.find(({ attributes }) => attributes.state !== 'terminated');
      if (live) {
        if (this.active.has(aor) || this.active.size < MOST_IDENTITIES) this.active.set(aor, { aor, ...gruusOf(live) });
        const expires = parseSeconds(live.attributes.expires);
        if (live.attributes.event === 'shortened' && expires !== undefined) shortened.push({ aor, expires });
      } else if (own.length > 0 || (state === 'terminated' && contacts.length === 0)) {
        this.active.delete(aor);
        const { event, 'retry-after': retryAfter } = own[0]?.attributes ?? {};
        ended.push({
          aor,
          event: ENDINGS.find((known) => known === event) ?? 'expired',
          retryAfter: parseSeconds(retryAfter),
        });
      }
    }
    const endedAors = new Set(ended.map(({ aor }) => aor));
    const hasOmission = before.some((aor) => !this.active.has(aor) && !endedAors.has(aor));
    return { active: [...this.active.values()], ended, shortened, hasOmission, hasGap };
  }

  /** By address, never by instance id: our own earlier contact has the same one. */
  private isOwn(contact: XmlElement): boolean {
    return textsNamed(contact, 'uri').some((text) => sameUri(parseAddress(text).uri, this.ownContact));
  }
}

function gruusOf(contact: XmlElement): Omit<ActiveContact, 'aor'> {
  const uriOf = (name: string): string | undefined => {
    const uri = childrenNamed(contact, name)[0]?.attributes.uri;
    return uri && detachText(uri);
  };
  return { publicGruu: uriOf('pub-gruu'), temporaryGruu: uriOf('temp-gruu') };
}

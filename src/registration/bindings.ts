import { ImsError } from '../base/errors.js';
import { refreshDelay } from '../base/pacing.js';
import { comparisonKey, parseSipUri, sameUri } from '../sip/uri.js';
import { type ContactEnd, MOST_IDENTITIES, type RegInfoUpdate } from './reginfo.js';

/** One contact that the registrar holds for an identity. */
export interface ListedContact {
  uri: string;
  /** Seconds that it has left, if the registrar said. */
  expires?: number;
  /** Whether it is this client's. */
  own: boolean;
}

export interface Gruus {
  readonly publicGruu?: string;
  readonly temporaryGruu?: string;
}

/** What a 2xx to REGISTER says. */
export interface Grant extends Gruus {
  /** Seconds, counted from when the REGISTER was sent. */
  readonly expires: number;
  readonly sentAt: number;
  /** From P-Associated-URI. The first is the default. */
  readonly identities: readonly string[];
  readonly serviceRoute: readonly string[];
  readonly path: readonly string[];
  readonly contacts: readonly ListedContact[];
}

/** One registered identity, with those that came implicitly. */
export interface Binding extends Omit<Grant, 'sentAt' | 'contacts'> {
  readonly identity: string;
  readonly expiresAt: number;
  readonly refreshAt: number;
  readonly lastFailure?: ImsError;
  /** Of the identities other than the default, which only a NOTIFY tells (RFC 5628). */
  readonly otherGruus?: readonly (Gruus & { aor: string })[];
}

const SHORTEST_REFRESH = 500;

function timing(expires: number, from: number, now: number): Pick<Binding, 'expires' | 'expiresAt' | 'refreshAt'> {
  const refreshAt = Math.max(from + refreshDelay(expires), now + SHORTEST_REFRESH);
  return { expires, expiresAt: from + expires * 1000, refreshAt };
}

export function bindingOf(identity: string, grant: Grant, now: number): Binding {
  const { identities, serviceRoute, path, publicGruu, temporaryGruu } = grant;
  const { expires, expiresAt, refreshAt } = timing(grant.expires, grant.sentAt, now);
  return { identity, identities, serviceRoute, path, publicGruu, temporaryGruu, expires, expiresAt, refreshAt };
}

export function covers(binding: Binding, aor: string): boolean {
  return sameUri(binding.identity, aor) || binding.identities.some((identity) => sameUri(identity, aor));
}

/** A GRUU names its identity, so none may stand in for another's. A number has those of its SIP URI (TS 24.229 5.1.2A.1.1). */
export function gruusFor(binding: Binding, identity: string): Gruus {
  const isIt = (aor = ''): boolean => sameUri(aor, identity) || sameUri(`tel:${parseSipUri(aor)?.user}`, identity);
  return isIt(binding.identities[0]) ? binding : (binding.otherGruus?.find(({ aor }) => isIt(aor)) ?? {});
}

function gruuText({ publicGruu, temporaryGruu, otherGruus = [] }: Pick<Binding, keyof Gruus | 'otherGruus'>): string {
  return JSON.stringify([publicGruu, temporaryGruu, otherGruus]);
}

/** A test for membership whose cost does not grow with the list. */
function among(uris: readonly string[]): (uri: string) => boolean {
  const keys = new Set(uris.map(comparisonKey));
  return (uri) => keys.has(comparisonKey(uri));
}

function coveredBy(bindings: readonly Binding[]): (aor: string) => boolean {
  return among(bindings.flatMap(({ identity, identities }) => [identity, ...identities]));
}

function endError({ aor, event, retryAfter }: ContactEnd): ImsError {
  return new ImsError(event, `The network ended the registration of ${aor}: ${event}`, { retryAfter });
}

/**
 * TS 24.229 5.1.1.5A, 5.1.1.7 and 5.1.2.1. Returns the binding as it now is (the same object if nothing changed),
 * or why it has ended. With `all` given, it also takes on identities that none of those bindings covers.
 */
export function applyRegInfo(
  binding: Binding,
  { active, ended, shortened }: RegInfoUpdate,
  now: number,
  all?: readonly Binding[],
): Binding | ImsError {
  const [isCovered, isCoveredByAny] = [coveredBy([binding]), coveredBy(all ?? [])];
  const isOurs = ({ aor }: { aor: string }): boolean => isCovered(aor) || (all !== undefined && !isCoveredByAny(aor));
  const [live, gone] = [active.filter(isOurs), ended.filter(({ aor }) => isCovered(aor))];
  const isGone = among(gone.map(({ aor }) => aor));
  const kept = binding.identities.filter((identity) => !isGone(identity));
  const isKept = among(kept);
  const added = live.flatMap(({ aor }) => (isKept(aor) ? [] : aor)).slice(0, MOST_IDENTITIES - kept.length);
  const identities = [...kept, ...added];
  const end =
    gone.find(({ aor, event }) => event === 'deactivated' || sameUri(aor, binding.identity)) ??
    (live.length === 0 ? gone[0] : undefined);
  if (end) return endError(end);

  const isDefault = among(identities.slice(0, 1));
  const { publicGruu = binding.publicGruu, temporaryGruu = binding.temporaryGruu } =
    live.find(({ aor }) => isDefault(aor)) ?? {};
  const seconds = Math.min(...shortened.filter(isOurs).map(({ expires }) => expires));
  const isShortened = now + seconds * 1000 < binding.expiresAt;
  const otherGruus = live.filter((contact) => !isDefault(contact.aor) && (contact.publicGruu ?? contact.temporaryGruu));
  const gruus = { publicGruu, temporaryGruu, otherGruus };
  const isSame = added.length + gone.length === 0 && gruuText(gruus) === gruuText(binding);
  if (isSame && !isShortened) return binding;
  return { ...binding, identities, ...gruus, ...(isShortened && timing(seconds, now, now)) };
}

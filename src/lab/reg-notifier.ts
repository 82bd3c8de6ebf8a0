import type { Clock } from '../base/clock.js';
import { Dialog } from '../sip/dialog.js';
import { tagOf, urisIn } from '../sip/fields.js';
import type { Header } from '../sip/headers.js';
import { parseParameterized } from '../sip/parameters.js';
import { parseSeconds } from '../sip/syntax.js';
import { escapeXml } from '../sip/xml.js';
import type { IncomingRequest } from '../transport/sip-endpoint.js';
import type { Subscriber } from './hss.js';
import type { Link } from './link.js';
import type { Binding, Registrar } from './registrar.js';
import { refusal } from './responses.js';
import { routeHeaders } from './services/directory.js';

interface Watcher {
  readonly subscriber: Subscriber;
  readonly dialog: Dialog;
  expiresAt: number;
  version: number;
  /** NOTIFYs go one at a time, so that they cannot overtake each other. */
  sending: Promise<unknown>;
}

const MAX_EXPIRES = 7200;

/** The S-CSCF as notifier of the reg event package (TS 24.229 5.4.2.1), with one subscription for each UE. */
export class RegNotifier {
  private readonly watchers = new Map<Link, Watcher>();

  constructor(
    private readonly clock: Clock,
    private readonly registrar: Registrar,
  ) {}

  subscribe({ request, respond, toTag }: IncomingRequest, subscriber: Subscriber, link: Link): void {
    const { headers } = request;
    if (parseParameterized(headers.get('Event') ?? '').value !== 'reg') {
      respond({ status: 489, headers: [['Allow-Events', 'reg']] });
      return;
    }
    const [to = ''] = urisIn(headers, 'To');
    const isRefresh = tagOf(headers, 'To') !== undefined;
    const watcher = isRefresh ? this.watchers.get(link) : newWatcher(subscriber, Dialog.answering(request, toTag));
    if (!watcher || (isRefresh && !watcher.dialog.owns(request))) respond({ status: 481 });
    else if (!subscriber.mayUse(to))
      respond(refusal(403, "Only the user's own identities that are not barred may be watched"));
    else {
      const expires = Math.min(parseSeconds(headers.get('Expires')) ?? MAX_EXPIRES, MAX_EXPIRES);
      watcher.expiresAt = this.clock.now() + expires * 1000;
      watcher.dialog.learnFrom(request);
      this.watchers.set(link, watcher);
      respond({ status: 200, headers: [['Expires', String(expires)], ...dialogHeaders(subscriber, link)] });
      this.notify(
        link,
        watcher,
        this.registrar.bindingsOf(subscriber).filter(({ isEmergency }) => !isEmergency),
        'full',
      );
    }
  }

  /** Tells the subscriber's devices, and resolves when the one that held the binding has been told. */
  async onChange(binding: Binding): Promise<void> {
    // 5.4.8: an emergency contact is in no NOTIFY.
    if (binding.isEmergency) return;
    const links = new Set([binding, ...this.registrar.bindingsOf(binding.subscriber)].map(({ link }) => link));
    const own = this.watchers.get(binding.link);
    for (const link of links) {
      const watcher = this.watchers.get(link);
      if (watcher) this.notify(link, watcher, [binding], 'partial');
    }
    await own?.sending;
  }

  forget(link: Link): void {
    this.watchers.delete(link);
  }

  clear(): void {
    this.watchers.clear();
  }

  private notify(link: Link, watcher: Watcher, bindings: readonly Binding[], state: 'full' | 'partial'): void {
    const { subscriber, dialog } = watcher;
    const live = this.registrar.bindingsOf(subscriber);
    const seconds = Math.round((watcher.expiresAt - this.clock.now()) / 1000);
    const isOver = seconds <= 0 || !live.some((binding) => binding.link === link);
    if (isOver) this.watchers.delete(link);
    const reason = seconds <= 0 ? 'timeout' : 'noresource';
    const request = dialog.request(
      'NOTIFY',
      [
        ...dialogHeaders(subscriber, link),
        ['Event', 'reg'],
        ['Subscription-State', isOver ? `terminated;reason=${reason}` : `active;expires=${seconds}`],
        ['Content-Type', 'application/reginfo+xml'],
      ],
      Buffer.from(this.document(watcher.version++, state, bindings, live)),
    );
    // The pause lets the response that caused this NOTIFY leave first.
    watcher.sending = watcher.sending.then(() => link.send(request)).catch(() => {});
  }

  private document(version: number, state: string, bindings: readonly Binding[], live: readonly Binding[]): string {
    const registrations = [...new Set(bindings.flatMap(({ identities }) => identities))].map((aor) => {
      const has = (binding: Binding): boolean => binding.identities.includes(aor);
      const contacts = bindings.filter(has).map((binding) => this.contact(binding, aor));
      const attributes = `aor="${escapeXml(aor)}" id="${escapeXml(aor)}" state="${live.some(has) ? 'active' : 'terminated'}"`;
      return `<registration ${attributes}>${contacts.join('')}</registration>`;
    });
    const namespaces = 'xmlns="urn:ietf:params:xml:ns:reginfo" xmlns:gr="urn:ietf:params:xml:ns:gruuinfo"';
    return `<reginfo ${namespaces} version="${version}" state="${state}">${registrations.join('')}</reginfo>`;
  }

  private contact(binding: Binding, aor: string): string {
    const { id, event, isActive, retryAfter, publicGruu } = binding;
    const state = isActive ? `state="active" expires="${this.registrar.secondsLeft(binding)}"` : 'state="terminated"';
    const retry = retryAfter === undefined ? '' : ` retry-after="${retryAfter}"`;
    const gruu = isActive && publicGruu?.startsWith(`${aor};`) ? `<gr:pub-gruu uri="${escapeXml(publicGruu)}"/>` : '';
    const uri = `<uri>${escapeXml(binding.contact.uri)}</uri>`;
    return `<contact id="${id}.${binding.identities.indexOf(aor)}" ${state} event="${event}"${retry}>${uri}${gruu}</contact>`;
  }
}

function newWatcher(subscriber: Subscriber, dialog: Dialog): Watcher {
  return { subscriber, dialog, expiresAt: 0, version: 0, sending: Promise.resolve() };
}

function dialogHeaders({ domain }: Subscriber, link: Link): Header[] {
  return routeHeaders(link, `sip:scscf.${domain}`);
}

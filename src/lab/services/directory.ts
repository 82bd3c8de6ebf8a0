import type { Clock } from '../../base/clock.js';
import { ImsError } from '../../base/errors.js';
import { type Random, randomToken } from '../../base/random.js';
import { numberIn } from '../../registration/addressing.js';
import { Dialog } from '../../sip/dialog.js';
import type { Header } from '../../sip/headers.js';
import { sameUri } from '../../sip/uri.js';
import type { Network } from '../../transport/network.js';
import type { IncomingRequest } from '../../transport/sip-endpoint.js';
import type { Subscriber } from '../hss.js';
import type { Link } from '../link.js';
import type { Binding, Registrar } from '../registrar.js';
import { refusal } from '../responses.js';

/** A request from a registered UE, with the identity that the P-CSCF asserts for it. */
export interface Originating extends IncomingRequest {
  subscriber: Subscriber;
  link: Link;
  identity: string;
}

export interface ServiceHost {
  clock: Clock;
  random: Random;
  network: Network;
  directory: Directory;
}

/** Who an address belongs to, and where they are. */
export class Directory {
  constructor(
    private readonly subscribers: readonly Subscriber[],
    private readonly registrar: Registrar,
  ) {}

  /** For a URI, or a bare number. */
  ownerOf(address: string): Subscriber | undefined {
    const number = numberIn(address) ?? address;
    return this.subscribers.find((one) =>
      one.identities.some((uri) => sameUri(uri, address) || numberIn(uri) === number),
    );
  }

  /** The newest that is not for emergencies. */
  bindingOf(subscriber: Subscriber): Binding | undefined {
    return this.registrar.bindingsOf(subscriber).findLast(({ isEmergency }) => !isEmergency);
  }

  /** By contact, by GRUU, or by identity. */
  locate(uri: string): Binding | undefined {
    const all = this.subscribers.flatMap((subscriber) => this.registrar.bindingsOf(subscriber));
    const exact = all.findLast(
      ({ contact, publicGruu, isEmergency }) =>
        sameUri(contact.uri, uri) || (!isEmergency && publicGruu && uri.startsWith(publicGruu)),
    );
    const owner = exact ? undefined : this.ownerOf(uri);
    return exact ?? (owner && this.bindingOf(owner));
  }
}

/** A dialog, or a request outside one, from a server of the lab to a UE. */
export function dialogTowards({ contact, identities }: Binding, server: string, random: Random): Dialog {
  const [callId = '', localTag = ''] = [12, 6].map((size) => randomToken(random, size));
  const remote = `<${identities[0]}>`;
  const openingHeaders: Header[] = [
    ['P-Asserted-Identity', `<${server}>`],
    ['P-Called-Party-ID', remote],
  ];
  return new Dialog({ callId, localTag, local: `<${server}>`, remote, target: contact.uri, route: [], openingHeaders });
}

export function routeHeaders(link: Link, server?: string): Header[] {
  return [['Record-Route', `<${link.uri};lr>`], ...(server ? [['Contact', `<${server}>`] as const] : [])];
}

/** Runs `serve`, and answers 400 if that finds the body malformed. It then returns true. */
export function refusingMalformed<T>({ respond }: Originating, serve: () => T): T | true {
  try {
    return serve();
  } catch (error) {
    if (!(error instanceof ImsError) || error.code !== 'malformed-message') throw error;
    respond(refusal(400, error.message));
    return true;
  }
}

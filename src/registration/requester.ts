import type { AccessSession, Signer } from '../access/mechanism.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import { Dialog } from '../sip/dialog.js';
import type { Header } from '../sip/headers.js';
import type { RequestDraft, SipResponse } from '../sip/message.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import type { Invitation, SipEndpoint } from '../transport/sip-endpoint.js';
import type { Binding } from './bindings.js';
import type { Event } from './machine/types.js';
import { pathFailureOf } from './replies.js';

export interface RequesterOptions {
  random: Random;
  timers: SipTimers;
  endpoint: SipEndpoint;
  access: AccessSession;
  /** What every request says of the device. */
  deviceHeaders(flow: Flow): Header[];
  bindings(): readonly Binding[];
  dispatch(event: Event): void;
}

type Transact = (flow: Flow, request: RequestDraft) => Promise<SipResponse>;

/** A first challenge, and one more for a stale nonce or a second proxy. */
const MAX_CHALLENGES = 2;
const REMEMBERED_INVITES = 16;

/** The same for an INVITE and its ACK. */
function inviteKey({ headers }: RequestDraft): string {
  const value = (wanted: string): string => headers.find(([name]) => name === wanted)?.[1] ?? '';
  return `${value('Call-ID')} ${Number.parseInt(value('CSeq'), 10)}`;
}

function isSilence(error: unknown): error is ImsError {
  return error instanceof ImsError && (error.code === 'protected-timeout' || error.code === 'pcscf-unreachable');
}

/** Sends the requests other than REGISTER (TS 24.229 5.1.2A.1). */
export class Requester {
  private hasWorked = false;
  /** The answer to the nearest proxy, the first to send a 407, which later requests carry too (5.1.2A.1.1). */
  private proxySigner?: Signer;
  /** An ACK repeats the credentials of its INVITE (RFC 3261 13.2.2.4). */
  private signedInvites: { key: string; credentials: Header[] }[] = [];

  constructor(private readonly options: RequesterOptions) {}

  /** 5.1.2A.1.1 */
  route(binding: Binding | undefined): string[] {
    return [`<${pcscfUri(this.flow())};lr>`, ...(binding?.serviceRoute ?? [])];
  }

  /** `build` is called again, for the next CSeq, if the request is challenged. */
  send(build: () => RequestDraft): Promise<SipResponse> {
    return this.authenticated(build, (flow, request) => this.options.endpoint.request(flow, request));
  }

  invite(build: () => RequestDraft, onResponse: (response: SipResponse) => void): Invitation {
    let current: Invitation | undefined;
    let cancellation: readonly Header[] | undefined;
    const response = this.authenticated(build, (flow, request) => {
      if (cancellation) throw new ImsError('aborted', 'The INVITE was cancelled');
      current = this.options.endpoint.invite(flow, request, onResponse);
      return current.response;
    });
    return {
      response,
      cancel(headers = []): void {
        cancellation = headers;
        current?.cancel(headers);
      },
    };
  }

  acknowledge(ack: RequestDraft): void {
    const { flow } = this.options.access;
    const credentials = this.signedInvites.find(({ key }) => key === inviteKey(ack))?.credentials ?? [];
    if (flow) this.options.endpoint.acknowledge(flow, { ...ack, headers: [...ack.headers, ...credentials] });
  }

  /** Whether the P-CSCF answers an OPTIONS for itself, with anything at all. */
  probe(flow: Flow): Promise<boolean> {
    const { random, bindings, endpoint } = this.options;
    const ids = { callId: randomToken(random, 12), localTag: randomToken(random, 6) };
    const [local, target] = [`<${bindings()[0]?.identities[0]}>`, pcscfUri(flow)];
    const dialog = new Dialog({ local, remote: `<${target}>`, target, route: [], ...ids });
    return endpoint.request(flow, this.completed(flow, dialog.request('OPTIONS'))).then(
      () => true,
      () => false,
    );
  }

  private flow(): Flow {
    const { flow } = this.options.access;
    if (!flow) throw new ImsError('not-registered', 'The client is not registered');
    return flow;
  }

  private async authenticated(build: () => RequestDraft, transact: Transact): Promise<SipResponse> {
    const { access } = this.options;
    // RFC 3261 22.3: one for each realm on the way.
    const signers = new Map<string, Signer>();
    if (this.proxySigner) signers.set(`407 ${this.proxySigner.realm}`, this.proxySigner);
    for (let challenges = 0; ; challenges++) {
      const draft = build();
      const credentials = [...signers.values()].map(({ sign }) => sign(draft));
      if (draft.method === 'INVITE' && credentials.length > 0) {
        this.signedInvites = [{ key: inviteKey(draft), credentials }, ...this.signedInvites].slice(
          0,
          REMEMBERED_INVITES,
        );
      }
      const response = await this.watched({ ...draft, headers: [...draft.headers, ...credentials] }, transact);
      const isChallenge = response.status === 407 || response.status === 401;
      if (!isChallenge || !access.signerFor || challenges === MAX_CHALLENGES) return response;
      const signer = access.signerFor(response);
      signers.set(`${response.status} ${signer.realm}`, signer);
      if (response.status === 407 && signer.realm === (this.proxySigner ?? signer).realm) this.proxySigner = signer;
    }
  }

  /** What becomes of a request may show that the registration is gone (5.1.2A.1.6). */
  private async watched(draft: RequestDraft, transact: Transact): Promise<SipResponse> {
    const { access, timers, bindings, dispatch } = this.options;
    const flow = this.flow();
    try {
      const response = await transact(flow, this.completed(flow, draft));
      const [binding] = bindings();
      const error = binding && pathFailureOf(response, binding, transactionTimeout(timers));
      if (error) dispatch({ type: 'path-failed', error, hadWorked: this.hasWorked });
      else this.hasWorked = true;
      return response;
    } catch (error) {
      // Only the reg subscription ends in the core. Silence to any other request may be the far end's (RFC 4320 4.1).
      const isProof =
        this.hasWorked &&
        flow === access.flow &&
        draft.headers.some(([name, value]) => name === 'Event' && value === 'reg');
      // Short of proof, a refresh is the test. Some networks answer nothing but REGISTER.
      if (isSilence(error)) dispatch(isProof ? { type: 'path-failed', error, hadWorked: true } : { type: 'changed' });
      throw error;
    }
  }

  private completed(flow: Flow, draft: RequestDraft): RequestDraft {
    const { access, deviceHeaders } = this.options;
    return { ...draft, headers: [...draft.headers, ...access.requestHeaders, ...deviceHeaders(flow)] };
  }
}

function pcscfUri(flow: Flow): string {
  return `sip:${formatEndpoint(flow.client.remote)}${flow.uriParameter}`;
}

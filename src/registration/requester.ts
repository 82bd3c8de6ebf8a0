import type { AccessSession } from '../access/mechanism.js';
import { formatEndpoint } from '../base/endpoint.js';
import { ImsError } from '../base/errors.js';
import { type Random, randomToken } from '../base/random.js';
import { Dialog } from '../sip/dialog.js';
import type { Header } from '../sip/headers.js';
import type { RequestDraft, SipResponse } from '../sip/message.js';
import { type SipTimers, transactionTimeout } from '../sip/timers.js';
import type { Flow } from '../transport/flow.js';
import type { SipEndpoint } from '../transport/sip-endpoint.js';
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
  binding(): Binding | undefined;
  dispatch(event: Event): void;
}

/** A first challenge, and one more for a stale nonce or a second proxy. */
const MAX_CHALLENGES = 2;

function isSilence(error: unknown): error is ImsError {
  return error instanceof ImsError && (error.code === 'protected-timeout' || error.code === 'pcscf-unreachable');
}

/** Sends the requests other than REGISTER (TS 24.229 5.1.2A.1). */
export class Requester {
  private hasWorked = false;

  constructor(private readonly options: RequesterOptions) {}

  /** 5.1.2A.1.1 */
  route(flow: Flow): string[] {
    return [`<${pcscfUri(flow)};lr>`, ...(this.options.binding()?.serviceRoute ?? [])];
  }

  /** `build` is called again, for the next CSeq, if the request is challenged. */
  async send(build: () => RequestDraft): Promise<SipResponse> {
    const { access } = this.options;
    const signers = new Map<number, (request: RequestDraft) => Header>();
    for (let challenges = 0; ; challenges++) {
      const draft = build();
      const credentials = [...signers.values()].map((sign) => sign(draft));
      const response = await this.sendOnce({ ...draft, headers: [...draft.headers, ...credentials] });
      const isChallenge = response.status === 407 || response.status === 401;
      if (!isChallenge || !access.credentialsFor || challenges === MAX_CHALLENGES) return response;
      signers.set(response.status, access.credentialsFor(response));
    }
  }

  /** Whether the P-CSCF answers an OPTIONS for itself, with anything at all. */
  probe(flow: Flow): Promise<boolean> {
    const { random, binding } = this.options;
    const ids = { callId: randomToken(random, 12), localTag: randomToken(random, 6) };
    const dialog = new Dialog({
      ...ids,
      localUri: binding()?.identities[0] ?? '',
      remoteUri: pcscfUri(flow),
      route: [],
    });
    return this.transact(flow, dialog.request('OPTIONS', [])).then(
      () => true,
      () => false,
    );
  }

  /** What becomes of a request may show that the registration is gone (5.1.2A.1.6). */
  private async sendOnce(draft: RequestDraft): Promise<SipResponse> {
    const { access, timers, dispatch } = this.options;
    const { flow } = access;
    if (!flow) throw new ImsError('invalid-state', 'The client is not registered');
    try {
      const response = await this.transact(flow, draft);
      const binding = this.options.binding();
      const error = binding && pathFailureOf(response, binding, transactionTimeout(timers));
      if (error) dispatch({ type: 'path-failed', error, hadWorked: this.hasWorked });
      else this.hasWorked = true;
      return response;
    } catch (error) {
      if (isSilence(error)) {
        // Some networks answer nothing but REGISTER. Until this one has shown otherwise, a refresh is the test.
        const isProof = this.hasWorked && flow === access.flow;
        dispatch(isProof ? { type: 'path-failed', error, hadWorked: true } : { type: 'changed' });
      }
      throw error;
    }
  }

  private transact(flow: Flow, draft: RequestDraft): Promise<SipResponse> {
    const { endpoint, access, deviceHeaders } = this.options;
    return endpoint.request(flow, {
      ...draft,
      headers: [...draft.headers, ...access.requestHeaders, ...deviceHeaders(flow)],
    });
  }
}

function pcscfUri(flow: Flow): string {
  return `sip:${formatEndpoint(flow.client.remote)}${flow.uriParameter}`;
}

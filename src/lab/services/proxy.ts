// Passes a request from one UE to another, a hop at a time, as their P-CSCFs and S-CSCF would (TS 24.229 5.2.6, 5.4.3).
import { tagOf } from '../../sip/fields.js';
import { canonicalName, type Header } from '../../sip/headers.js';
import type { RequestDraft, SipMessage, SipResponse } from '../../sip/message.js';
import type { Binding } from '../registrar.js';
import { refusal } from '../responses.js';
import { type Directory, type Originating, routeHeaders } from './directory.js';

const FOR_ONE_HOP =
  /^(via|max-forwards|route|record-route|security-.*|proxy-.*|p-access-network-info|p-(preferred|asserted)-.*)$/;
const COPIED_FROM_THE_REQUEST = /^(from|to|call-id|cseq)$/;

function endToEnd({ headers }: SipMessage): Header[] {
  return [...headers].filter(([name, value]) => !FOR_ONE_HOP.test(canonicalName(name)) && value !== 'sec-agree');
}

function onward(request: Originating['request'], target: Binding, added: readonly Header[] = []): RequestDraft {
  return {
    method: request.method,
    uri: target.contact.uri,
    headers: [...added, ...endToEnd(request)],
    body: request.body,
  };
}

function initialHeaders({ request, identity }: Originating, target: Binding): Header[] {
  const isPrivate = request.headers.get('Privacy')?.includes('id');
  const asserted: Header[] = isPrivate
    ? []
    : [['P-Asserted-Identity', request.headers.get('P-Preferred-Identity') ?? `<${identity}>`]];
  return [...routeHeaders(target.link), ...asserted, ['P-Called-Party-ID', `<${target.identities[0]}>`]];
}

export async function forward(incoming: Originating, directory: Directory): Promise<void> {
  const { request, respond, link } = incoming;
  const target = directory.locate(request.uri);
  const isInitial = tagOf(request.headers, 'To') === undefined;
  if (!target) {
    const status = isInitial ? (directory.ownerOf(request.uri) ? 480 : 404) : 481;
    return respond(
      refusal(status, status === 404 ? 'There is no such subscriber' : 'That subscriber is not registered'),
    );
  }
  const draft = onward(request, target, isInitial ? initialHeaders(incoming, target) : []);
  const passBack = (response: SipResponse): void => {
    const { status, reason, body, headers } = response;
    const kept = endToEnd(response).filter(([name]) => !COPIED_FROM_THE_REQUEST.test(canonicalName(name)));
    respond({
      status,
      reason,
      body,
      toTag: tagOf(headers, 'To'),
      headers: [...(isInitial ? routeHeaders(link) : []), ...kept],
    });
  };
  try {
    passBack(await (request.method === 'INVITE' ? invite(incoming, target, draft, passBack) : target.link.send(draft)));
  } catch {
    respond(refusal(408, 'The other UE did not answer'));
  }
}

function invite(
  incoming: Originating,
  target: Binding,
  draft: RequestDraft,
  passBack: (response: SipResponse) => void,
): Promise<SipResponse> {
  const { endpoint, flow } = target.link;
  let ack: RequestDraft | undefined;
  incoming.respond({ status: 100 });
  const invitation = endpoint.invite(flow, draft, (response) => {
    if (ack) endpoint.acknowledge(flow, ack);
    else if (response.status > 100) passBack(response);
  });
  incoming.onCancel(({ headers }) => invitation.cancel(headers.all('Reason').map((reason) => ['Reason', reason])));
  incoming.onAck((request) => {
    ack = request && onward(request, target);
    if (ack) endpoint.acknowledge(flow, ack);
  });
  return invitation.response;
}

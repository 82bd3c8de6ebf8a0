import type { MechanismName } from '../access/mechanisms.js';
import { algorithmNamed, traitsOf } from '../auth/algorithms.js';
import { formatEndpoint } from '../base/endpoint.js';
import { sameList, signallingEntries } from '../ipsec/sec-agree.js';
import { headerLines } from '../sip/headers.js';
import type { RequestDraft, ResponseDraft, SipRequest, SipResponse } from '../sip/message.js';
import type { Flow } from '../transport/flow.js';
import type { Transport } from '../transport/network.js';
import type { IncomingRequest, SipEndpoint } from '../transport/sip-endpoint.js';
import { serverList } from './agreement-checks.js';
import type { NamedFault } from './faults.js';
import type { Link } from './link.js';
import type { LabSettings } from './options.js';
import { credentialsOf, refusal } from './responses.js';
import type { Scscf } from './scscf.js';

const TLS_OFFER = ['tls;q=0.1', 'sdes-srtp;mediasec'];

/** A UE that is known by its TLS connection, or in clear text by its address and Via. */
class DirectLink implements Link {
  isRegistering = false;

  constructor(
    readonly impi: string,
    readonly mechanism: MechanismName,
    public flow: Flow,
    readonly endpoint: SipEndpoint,
    readonly retire: () => void,
  ) {}

  get uri(): string {
    return `sip:${formatEndpoint(this.flow.contact)}${this.flow.uriParameter}`;
  }

  send(request: RequestDraft, transport?: Transport): Promise<SipResponse> {
    return this.endpoint.request(this.flow, request, { transport: this.flow.protected ? undefined : transport });
  }
}

function keyOf({ request, hop, flow }: IncomingRequest): string {
  if (flow.protected) return `${hop.transport} ${formatEndpoint(hop.remote)}`;
  return `${hop.remote.address} ${request.via.host} ${request.via.port}`;
}

function offersTls({ headers }: SipRequest): boolean {
  return signallingEntries(headers.list('Security-Client'), 'tls').length > 0;
}

/** The part of a P-CSCF that serves the mechanisms without IPsec (TS 24.229 5.2.2.3 to 5.2.2.6). */
export class DirectEdge {
  private readonly links = new Map<string, DirectLink>();

  constructor(private readonly options: { settings: LabSettings; scscf: Scscf; endpoint: SipEndpoint }) {}

  isAnswer({ request }: IncomingRequest): boolean {
    return Boolean(credentialsOf(request).get('response'));
  }

  refuse({ respond }: IncomingRequest, response: ResponseDraft): void {
    respond(response);
  }

  relay(incoming: IncomingRequest, fault?: NamedFault): void {
    const link = this.links.get(keyOf(incoming));
    if (link) this.options.scscf.serve(incoming, link, link.mechanism, fault);
  }

  register(incoming: IncomingRequest, fault?: NamedFault): void {
    const { request, flow, hop, respond } = incoming;
    const { scscf, endpoint } = this.options;
    const mechanism = this.mechanismOf(incoming);
    const problem = mechanism ? agreementRefusal(incoming) : this.unservedRefusal(request);
    if (problem) respond(problem);
    if (problem || !mechanism) return;
    const key = keyOf(incoming);
    const impi = scscf.subscriberOf(request)?.impi ?? '';
    const known = this.links.get(key);
    const retire = (): void => void (this.links.get(key) === link && this.links.delete(key));
    const link =
      known?.impi === impi && known.mechanism === mechanism
        ? known
        : new DirectLink(impi, mechanism, flow, endpoint, retire);
    const isCertifiedAs = (name: string): boolean =>
      hop.port.connectionWith(hop.remote)?.isCertifiedAs?.(name) ?? false;
    const access = { mechanism, protection: link === known ? 'established' : 'none', isCertifiedAs } as const;
    const { response, expires } = scscf.register(request, link, access, fault);
    if (expires) {
      link.flow = flow;
      this.links.set(key, link);
    }
    const isAgreeing = response.status === 401 && offersTls(request) && fault !== 'no-security-server';
    respond({
      ...response,
      headers: [...(response.headers ?? []), ...headerLines('Security-Server', isAgreeing ? TLS_OFFER : [])],
    });
  }

  clear(): void {
    for (const { flow } of this.links.values()) flow.close();
    this.links.clear();
  }

  /** The first that is served of those that the REGISTER could mean. */
  private mechanismOf({ request, flow }: IncomingRequest): MechanismName | undefined {
    const credentials = credentialsOf(request);
    const algorithm = algorithmNamed(credentials.get('algorithm') ?? '');
    const candidates = (): MechanismName[] => {
      if (requiresAgreement(request)) return offersTls(request) ? ['digest-tls'] : [];
      if (!credentials.has('username')) return flow.protected ? ['certificate', 'giba'] : ['giba', 'nass'];
      if (algorithm && traitsOf(algorithm).aka > 0) return flow.protected ? ['aka-tls'] : [];
      return flow.protected ? ['digest-tls', 'nass'] : ['digest', 'nass'];
    };
    return candidates().find((name) => this.options.settings.mechanisms.includes(name));
  }

  private unservedRefusal(request: SipRequest): ResponseDraft {
    const { mechanisms, ipsec } = this.options.settings;
    const list = [
      ...(mechanisms.includes('aka-ipsec') ? serverList(ipsec.suites, 'trans') : []),
      ...(mechanisms.includes('digest-tls') ? TLS_OFFER : []),
    ];
    const why = `The lab serves only ${mechanisms.join(', ')}`;
    const isAgreeing = requiresAgreement(request);
    if (list.length === 0) return isAgreeing ? refusal(420, why, [['Unsupported', 'sec-agree']]) : refusal(403, why);
    return refusal(isAgreeing ? 494 : 421, why, [['Require', 'sec-agree'], ...headerLines('Security-Server', list)]);
  }
}

function requiresAgreement({ headers }: SipRequest): boolean {
  return headers.list('Require').some((tag) => tag.toLowerCase() === 'sec-agree');
}

/** TS 24.229 5.2.2.4 */
function agreementRefusal({ request, flow }: IncomingRequest): ResponseDraft | undefined {
  if (!offersTls(request)) return undefined;
  if (!flow.protected)
    return credentialsOf(request).get('response') ? refusal(403, 'The answer did not come in TLS') : undefined;
  if (sameList(request.headers.list('Security-Verify'), TLS_OFFER)) return undefined;
  return refusal(494, 'Security-Verify does not mirror Security-Server', headerLines('Security-Server', TLS_OFFER));
}

import { formatEndpoint } from '../base/endpoint.js';
import type { Flows } from '../registration/flows.js';
import type { Registered } from '../registration/machine/types.js';
import type { Session } from '../registration/session.js';
import type { Registration } from './events.js';

export function describeRegistration(bindings: Registered['bindings'], { lead, drivers }: Flows): Registration {
  const [{ expires, serviceRoute, publicGruu, temporaryGruu }] = bindings;
  const pcscfOf = (session?: Session): string => (session ? formatEndpoint(session.path.pcscf) : '');
  const { session } = lead;
  return {
    expires,
    identities: [...new Set(bindings.flatMap(({ identities }) => identities))],
    serviceRoute: [...serviceRoute],
    publicGruu,
    temporaryGruu,
    pcscf: pcscfOf(session),
    localAddress: session?.path.route.localAddress ?? '',
    publicAddress: session?.publicAddress,
    mechanism: session?.mechanism ?? 'aka-ipsec',
    transport: session?.access.flow?.transport ?? 'udp',
    flows: drivers.flatMap(({ state, session, role: { regId } }) =>
      state.name === 'registered' && session?.isOutbound && regId ? { regId, pcscf: pcscfOf(session) } : [],
    ),
  };
}

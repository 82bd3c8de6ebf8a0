import type { RequestDraft, SipResponse } from '../sip/message.js';
import type { Flow } from '../transport/flow.js';
import type { Transport } from '../transport/network.js';
import type { SipEndpoint } from '../transport/sip-endpoint.js';

/** How the S-CSCF reaches one UE through a P-CSCF. */
export interface Link {
  readonly impi: string;
  /** The P-CSCF's own, for Path and Record-Route. */
  readonly uri: string;
  /** True while the S-CSCF handles a REGISTER from this UE. */
  isRegistering: boolean;
  readonly endpoint: SipEndpoint;
  /** For the next request. Throws if there is none. */
  readonly flow: Flow;
  send(request: RequestDraft, transport?: Transport): Promise<SipResponse>;
  /** Its last binding has gone. */
  retire(): void;
}
